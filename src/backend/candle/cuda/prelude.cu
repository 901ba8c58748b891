// What every generated kernel starts with. The random numbers are those of src/random.rs, bit for bit.

#define INLINE __device__ __forceinline__

typedef unsigned long long u64;

struct RowKey {
    unsigned offset, twist;
};

INLINE u64 mix(u64 z) {
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9ull;
    z = (z ^ (z >> 27)) * 0x94D049BB133111EBull;
    return z ^ (z >> 31);
}

INLINE RowKey row_key(u64 key, u64 row) {
    const u64 bits = mix(key ^ mix(row + 0x9E3779B97F4A7C15ull));
    return {unsigned(bits), unsigned(bits >> 32)};
}

INLINE unsigned hash(RowKey key, unsigned counter) {
    unsigned x = counter * 0x9E3779B9u + key.offset;
    x = (x ^ (x >> 16)) * 0x21F0AAADu ^ key.twist;
    return (x ^ (x >> 15)) * 0x735A2D97u;
}

INLINE unsigned draw_bits(RowKey key, unsigned column) {
    return hash(key, column) >> 1;
}

// In f32 it is the same number as in f64, rounded once.
template <class T> INLINE T draw_uniform(RowKey key, unsigned column) {
    return T(2 * draw_bits(key, column) + 1) * T(0x1p-32);
}

INLINE float draw_normal(RowKey key, unsigned column) {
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
INLINE double sin_pi_squared(double x) {
    const double r = x - rint(x), t = r * r;
    double sine = fma(-2.113362735205297e-5, t, 0.0004659870158043378);
    sine = fma(fma(fma(sine, t, -0.0073703643265304155), t, 0.08214587881631043), t, -0.599264528825224);
    sine = r * fma(fma(fma(sine, t, 2.5501640398618677), t, -5.1677127800497855), t, 3.1415926535897927);
    return sine * sine;
}

INLINE float sin_pi_squared(float x) {
    const float r = x - rintf(x), t = r * r;
    const float sine =
        r * fmaf(fmaf(fmaf(fmaf(0.07765591f, t, -0.5982904f), t, 2.5500774f), t, -5.16771f), t, 3.14159265f);
    return sine * sine;
}

// As `threshold` in src/formula/arguments.rs.
INLINE unsigned threshold_of(double rate) { return rate > 0.0 ? unsigned(ceil(fmin(fmax(rate * 0x1p31 - 0.5, 0.0), 0x1p31))) : 0; }

// Algorithm 10 of the NEC paper, corrected to wrap round.
struct Span {
    unsigned start, stop;
    bool wraps;

    INLINE bool holds(unsigned column) const { return (start <= column) ^ (stop <= column) ^ wraps; }
};

// As `Span::new` in the same file.
INLINE Span span_of(double start, double length, unsigned columns) {
    if (!(start >= 0.0 && start < columns)) {
        start = fmod(floor(start), double(columns));
        if (start < 0.0) start += columns;
    }
    if (!(start >= 0.0 && length >= 1.0)) return {0, 0, false};
    const unsigned end = unsigned(start) + unsigned(fmin(length, double(columns)));
    return {unsigned(start), end >= columns ? end - columns : end, end >= columns};
}

template <class T> INLINE T from_first_lane(T value) { return __shfl_sync(~0u, value, 0); }
INLINE bool from_first_lane(bool value) { return from_first_lane(int(value)); }
INLINE RowKey from_first_lane(RowKey key) { return {from_first_lane(key.offset), from_first_lane(key.twist)}; }
INLINE Span from_first_lane(Span span) {
    return {from_first_lane(span.start), from_first_lane(span.stop), from_first_lane(span.wraps)};
}
