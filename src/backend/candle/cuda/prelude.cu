// What every generated kernel starts with. The random numbers are those of src/random.rs, bit for bit.

typedef unsigned long long u64;

struct RowKey {
    unsigned offset, twist;
};

__device__ __forceinline__ u64 mix(u64 z) {
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9ull;
    z = (z ^ (z >> 27)) * 0x94D049BB133111EBull;
    return z ^ (z >> 31);
}

__device__ __forceinline__ RowKey row_key(u64 key, u64 row) {
    const u64 bits = mix(key ^ mix(row + 0x9E3779B97F4A7C15ull));
    return {unsigned(bits), unsigned(bits >> 32)};
}

__device__ __forceinline__ unsigned hash(RowKey key, unsigned counter) {
    unsigned x = counter * 0x9E3779B9u + key.offset;
    x = (x ^ (x >> 16)) * 0x21F0AAADu ^ key.twist;
    return (x ^ (x >> 15)) * 0x735A2D97u;
}

__device__ __forceinline__ unsigned draw_bits(RowKey key, unsigned column) {
    return hash(key, column) >> 1;
}

__device__ __forceinline__ double draw_uniform(RowKey key, unsigned column) {
    return (double(int(draw_bits(key, column))) + 0.5) * 0x1p-31;
}

__device__ __forceinline__ float draw_normal(RowKey key, unsigned column) {
    const float unit = (float(int(draw_bits(key, column))) + 0.5f) * 0x1p-31f;
    const int exponent = (__float_as_int(unit) - __float_as_int(0.70710678f)) >> 23;
    const float mantissa = __int_as_float(__float_as_int(unit) - exponent * (1 << 23));
    const float s = (mantissa - 1.0f) / (mantissa + 1.0f), t = s * s;
    const float ln = float(exponent) * 0.69314718f + s * (2.0f + t * (0.6666682f + t * (0.39974833f + t * 0.29924834f)));

    const float half_turns = float(int(hash(key, ~column))) * 0x1p-32f, u = half_turns * half_turns;
    const float sine =
        half_turns * (3.14159265f + u * (-5.16771f + u * (2.5500774f + u * (-0.5982904f + u * 0.07765591f))));
    return sqrtf(-2.0f * ln) * sine;
}

// The polynomials of the CPU's lanes. The library's sine would read its own from global memory.
__device__ __forceinline__ double sin_pi_squared(double x) {
    const double r = x - rint(x), t = r * r;
    double sine = fma(-2.113362735205297e-5, t, 0.0004659870158043378);
    sine = fma(fma(fma(sine, t, -0.0073703643265304155), t, 0.08214587881631043), t, -0.599264528825224);
    sine = r * fma(fma(fma(sine, t, 2.5501640398618677), t, -5.1677127800497855), t, 3.1415926535897927);
    return sine * sine;
}

__device__ __forceinline__ float sin_pi_squared(float x) {
    const float r = x - rintf(x), t = r * r;
    const float sine =
        r * fmaf(fmaf(fmaf(fmaf(0.07765591f, t, -0.5982904f), t, 2.5500774f), t, -5.16771f), t, 3.14159265f);
    return sine * sine;
}

// Neighbouring threads have neighbouring columns, so each row is read at once.
template <class Fold, class T> __device__ __forceinline__ T column_total(const T *column, u64 stride, u64 rows) {
    double total = column[0];
    for (u64 row = 1; row < rows; row++) total = Fold::merge(total, column[row * stride]);
    return total;
}

struct Sum {
    static __device__ __forceinline__ double merge(double a, double b) { return a + b; }
};
struct Product {
    static __device__ __forceinline__ double merge(double a, double b) { return a * b; }
};
struct Largest {
    static __device__ __forceinline__ double merge(double a, double b) { return a > b || a != a ? a : b; }
};
struct Smallest {
    static __device__ __forceinline__ double merge(double a, double b) { return a < b || a != a ? a : b; }
};

// The total of a block's threads, in the first of them. Its order is fixed, so its bits are too.
template <class Fold> __device__ __forceinline__ double block_total(double total, double *of_warps) {
    for (unsigned distance = 16; distance > 0; distance /= 2) {
        total = Fold::merge(total, __shfl_down_sync(~0u, total, distance));
    }
    if (threadIdx.x % 32 == 0) of_warps[threadIdx.x / 32] = total;
    __syncthreads();
    if (threadIdx.x == 0) {
#pragma unroll 1
        for (unsigned warp = 1; warp < blockDim.x / 32; warp++) total = Fold::merge(total, of_warps[warp]);
    }
    __syncthreads();
    return total;
}
