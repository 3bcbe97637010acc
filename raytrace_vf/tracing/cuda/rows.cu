// Sparse rows on the device: a tally made ready for the host, and the passes of balancing.

// From the ascending cells of a matrix to its rows. There is a thread for each entry, and one for
// each row's start. `dense` has the counts of all cells; without it, `counts` has these cells'.
extern "C" __global__ void cut_rows(const long long* __restrict__ cells,
                                    const long long* __restrict__ counts,
                                    const unsigned* __restrict__ dense, long long entries,
                                    long long height, long long width, long long* starts,
                                    int* columns, unsigned* values) {
    const long long number = (long long)blockIdx.x * blockDim.x + threadIdx.x;
    if (number < entries) {
        columns[number] = int(cells[number] % width);
        values[number] = dense ? dense[cells[number]] : unsigned(counts[number]);
    }
    if (number > height) return;
    long long low = 0, high = entries;
    while (low < high) {
        const long long middle = (low + high) / 2;
        if (cells[middle] < number * width)
            low = middle + 1;
        else
            high = middle;
    }
    starts[number] = low;
}

// ---- Balancing: as in estimation/balancing/passes.py, with a warp for each row ----

__device__ inline double warp_sum(double value) {
    for (unsigned step = WARP / 2; step; step /= 2) value += __shfl_xor_sync(ALL_LANES, value, step);
    return value;
}

#define PAIR_PARAMETERS                                                   \
    const long long* __restrict__ starts, const int* __restrict__ columns, \
    const unsigned* __restrict__ hits, const double* __restrict__ areas, double* factors, long long height

extern "C" __global__ void evaluate_rows(PAIR_PARAMETERS, const int* __restrict__ blocks,
                                         const double* __restrict__ weights, long long weight_width,
                                         const double* __restrict__ densities, double* sums,
                                         double* slopes) {
    const long long row = ((long long)blockIdx.x * blockDim.x + threadIdx.x) / WARP;
    if (row >= height) return;
    const double own = densities[row], per_area = 1 / areas[row];
    const double* weight_of = weights + blocks[row] * weight_width;
    double total = 0, slope = 0;
    for (long long entry = starts[row] + threadIdx.x % WARP; entry < starts[row + 1]; entry += WARP) {
        const double per_hit = 1 / (own + densities[columns[entry]]);
        const double exchange = hits[entry] * weight_of[blocks[columns[entry]]] * per_hit;
        factors[entry] = exchange * per_area;
        total += exchange;
        slope += exchange * per_hit;
    }
    total = warp_sum(total), slope = warp_sum(slope);
    if (threadIdx.x % WARP == 0) sums[row] = total, slopes[row] = slope;
}

extern "C" __global__ void multiply_slopes(PAIR_PARAMETERS, const double* __restrict__ vector,
                                           double* image) {
    const long long row = ((long long)blockIdx.x * blockDim.x + threadIdx.x) / WARP;
    if (row >= height) return;
    double total = 0;
    for (long long entry = starts[row] + threadIdx.x % WARP; entry < starts[row + 1]; entry += WARP)
        total += factors[entry] * factors[entry] / hits[entry] * (vector[row] + vector[columns[entry]]);
    total = warp_sum(total);
    if (threadIdx.x % WARP == 0) image[row] = areas[row] * areas[row] * total;
}
