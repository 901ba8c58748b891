
// What the host does between two generations, for a queue of them.

// The header of the buffer in src/backend/candle/queue/buffer.rs. src/backend/queue.rs explains the limits.
struct State {
    unsigned stopped, finished_blocks;
    double generations, converged, best_row, wide_columns;
    double best, target, stalled, most_stalled, tolerance, flat, most_flat;
};

// One thread reads the flag, so that a block is of one mind even while another sets it.
INLINE bool has_stopped(const volatile State *state) { return __syncthreads_or(threadIdx.x == 0 && state->stopped); }

// An index out of range stops the queue before the selection. The host then runs that generation, and reports it.
INLINE unsigned checked_row(double index, u64 rows, volatile State *state) {
    if (index >= 0.0 && index < double(rows) && index == floor(index)) return unsigned(index);
    state->stopped = 1;
    return 0;
}

// Unsigned numbers in the order of the costs, with NaN last and the two zeros equal.
INLINE u64 order_of(double cost) {
    const u64 bits = __double_as_longlong(cost), sign = 1ull << 63, size = bits & ~sign;
    return size > 0x7FF0000000000000ull ? ~0ull : bits & sign ? sign - size : sign + size;
}

// The members from the best to the worst, equals in their own order. A thread counts those before its own.
INLINE void rank(const State *state, const double *costs, double *ranking, unsigned rows) {
    const unsigned row = blockIdx.x * blockDim.x + threadIdx.x;
    if (has_stopped(state) || row >= rows) return;
    const u64 own = order_of(costs[row]);
    unsigned before = 0;
    for (unsigned other = 0; other < rows; other++) {
        const u64 order = order_of(costs[other]);
        before += order < own || (order == own && other < row);
    }
    ranking[before] = row;
}

// True in the one block that finishes last, which may then read what all have written, through volatile pointers.
INLINE bool finishes_last(State *state) {
    __threadfence();
    __syncthreads();
    const bool is_last =
        __syncthreads_or(threadIdx.x == 0 && atomicInc(&state->finished_blocks, gridDim.x - 1) == gridDim.x - 1);
    if (is_last) __threadfence();
    return is_last;
}

// The first of the best members.
INLINE unsigned best_member(const volatile double *costs, unsigned rows) {
    __shared__ u64 least;
    __shared__ unsigned best;
    if (threadIdx.x == 0) least = ~0ull, best = ~0u;
    u64 own = ~0ull;
    unsigned own_row = threadIdx.x;
    for (unsigned row = threadIdx.x; row < rows; row += blockDim.x) {
        const u64 order = order_of(costs[row]);
        if (order < own) own = order, own_row = row;
    }
    const u64 of_warp = warp_total<Smallest>(own);
    __syncthreads();
    if (leads_warp()) atomicMin(&least, of_warp);
    __syncthreads();
    if (own == least) atomicMin(&best, own_row);
    __syncthreads();
    return best;
}

// As `Population::is_flat`.
INLINE bool is_flat(const volatile double *costs, unsigned rows) {
    const double first = costs[0];
    bool ties = true;
    for (unsigned row = threadIdx.x; row < rows; row += blockDim.x) {
        const double cost = costs[row];
        ties &= isfinite(cost) && fabs(cost - first) <= 0x1p-49 * fabs(cost);
    }
    return __syncthreads_and(ties);
}

// Whether `Geometry::spread` is within the tolerance. Two rows of the columns that last showed that it
// is not will mostly show it again, so the search starts there and ends at the first wide column.
template <class T>
INLINE bool is_narrow(volatile State *state, const volatile T *x, const T *lower, const T *upper, unsigned rows, unsigned columns) {
    const unsigned groups = (columns + blockDim.x - 1) / blockDim.x, start = state->wide_columns;
    const T tolerance = sizeof(T) == 4 ? __double2float_rd(state->tolerance) : state->tolerance;
    for (unsigned tried = 0; tried < groups; tried++) {
        const unsigned group = (start + tried) % groups, column = min(group * blockDim.x + threadIdx.x, columns - 1);
        const T width = upper[column] - lower[column];
        T low = x[column], high = low;
        for (u64 row = 1; row < rows; row++) {
            const T cell = x[row * columns + column];
            low = fmin(low, cell), high = fmax(high, cell);
            if (__syncthreads_or(width > 0 && (high - low) / width > tolerance)) {
                if (threadIdx.x == 0) state->wide_columns = group;
                return false;
            }
        }
    }
    return true;
}

// Once every member has been selected: notes the best, and stops the queue if a limit is met.
template <class T>
INLINE void end_generation(State *shared_state, u64 history, u64 costs_at, u64 x_at, u64 best_point, u64 lower, u64 upper,
                           unsigned rows, unsigned columns) {
    if (!finishes_last(shared_state)) return;
    volatile State *const state = shared_state;
    const volatile double *const costs = (double *)costs_at;
    const volatile T *const x = (T *)x_at;

    // A trial that beats the best so far has won, so it is among the members.
    const unsigned best = best_member(costs, rows);
    const bool improves = __syncthreads_or(threadIdx.x == 0 && order_of(costs[best]) < order_of(state->best));
    for (unsigned column = threadIdx.x; improves && column < columns; column += blockDim.x) {
        ((T *)best_point)[column] = x[u64(best) * columns + column];
    }
    const bool tests = __syncthreads_or(threadIdx.x == 0 && state->tolerance >= 0.0);
    const bool flat = tests && is_flat(costs, rows);
    const bool narrow = tests && is_narrow(state, x, (T *)lower, (T *)upper, rows, columns);
    if (threadIdx.x > 0) return;

    const double cost = improves ? costs[best] : state->best, generations = state->generations;
    const double stalled = improves ? 0.0 : state->stalled + rows, flat_tests = flat ? state->flat + 1.0 : 0.0;
    const bool converged = narrow || flat_tests >= state->most_flat;
    ((double *)history)[unsigned(generations)] = cost;
    state->generations = generations + 1.0;
    state->best_row = best;
    state->best = cost;
    state->stalled = stalled;
    state->flat = flat_tests;
    state->converged = converged;
    state->stopped = converged || cost <= state->target || stalled >= state->most_stalled;
}
