
// Totals have a fixed order, so their bits are fixed too. Those of f32 terms come out in f64, but take
// f64 arithmetic only once a warp: on many GPUs it is 64 times slower.

struct Sum {
    template <class T> static INLINE T merge(T a, T b) { return a + b; }
};
struct Product {
    template <class T> static INLINE T merge(T a, T b) { return a * b; }
};
struct Largest {
    template <class T> static INLINE T merge(T a, T b) { return a > b || a != a ? a : b; }
};
struct Smallest {
    template <class T> static INLINE T merge(T a, T b) { return a < b || a != a ? a : b; }
};

template <class T> INLINE T from_lane_ahead(T value, unsigned distance) { return __shfl_down_sync(~0u, value, distance); }

INLINE bool leads_warp() { return threadIdx.x % 32 == 0; }

// Volatile, or the compiler would convert in every thread and then choose.
INLINE double widened(float value) {
    double wide;
    asm volatile("cvt.f64.f32 %0, %1;" : "=d"(wide) : "f"(value));
    return wide;
}
INLINE double widened(double value) { return value; }

// The total of a warp, in its first thread.
template <class Fold, class T> INLINE T warp_total(T total) {
    for (unsigned distance = 16; distance > 0; distance /= 2) total = Fold::merge(total, from_lane_ahead(total, distance));
    return total;
}

// A sum with its rounding error, by Knuth's TwoSum.
struct Compensated {
    float sum, error;

    INLINE void take(float term) {
        const float before = sum;
        sum += term;
        const float taken = sum - before;
        error += (before - (sum - taken)) + (term - taken);
    }
};

// One thread's share of a total. `of_warp` gives the warp's, in its first thread.
template <class Fold, class T> struct Partial {
    T total;

    INLINE void take(T term) { total = Fold::merge(total, term); }
    INLINE double of_warp() {
        const T all = warp_total<Fold>(total);
        return leads_warp() ? widened(all) : 0.0;
    }
};

// A thread's four terms lose little in their own precision, as on the CPU.
template <> INLINE double Partial<Sum, float>::of_warp() {
    if (__any_sync(~0u, !(fabsf(total) < 1e37f))) return warp_total<Sum>(widened(total));
    Compensated all{total, 0.0f};
    for (unsigned distance = 16; distance > 0; distance /= 2) {
        all.error += from_lane_ahead(all.error, distance);
        all.take(from_lane_ahead(all.sum, distance));
    }
    return leads_warp() ? widened(all.sum) + widened(all.error) : 0.0;
}

// The exponent is kept apart, since a few factors can leave the range of f32.
template <> struct Partial<Product, float> {
    float mantissa;
    int exponent;

    INLINE void take(float factor) {
        int own = 0, carried = 0;
        mantissa = frexpf(mantissa * frexpf(factor, &own), &carried);
        exponent += own + carried;
    }
    INLINE double of_warp() {
        const float all = warp_total<Product>(mantissa);
        const int power = warp_total<Sum>(exponent);
        return leads_warp() ? ldexp(widened(all), power) : 0.0;
    }
};

// The total of a block, in its first thread, from those of its warps.
template <class Fold> INLINE double block_total(double total, double *of_warps) {
    if (leads_warp()) of_warps[threadIdx.x / 32] = total;
    __syncthreads();
    if (threadIdx.x == 0) {
#pragma unroll 1
        for (unsigned warp = 1; warp < blockDim.x / 32; warp++) total = Fold::merge(total, of_warps[warp]);
    }
    __syncthreads();
    return total;
}

// Neighbouring threads have neighbouring columns, so each row is read at once.
template <class Fold, class T> INLINE T column_total(Fold, const T *column, u64 stride, u64 rows) {
    T total = column[0];
    for (u64 row = 1; row < rows; row++) total = Fold::merge(total, column[row * stride]);
    return total;
}

INLINE float column_total(Sum, const float *column, u64 stride, u64 rows) {
    Compensated total{column[0], 0.0f};
    for (u64 row = 1; row < rows; row++) total.take(column[row * stride]);
    return isfinite(total.sum) ? total.sum + total.error : total.sum;
}
