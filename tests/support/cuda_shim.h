// Just enough of CUDA to build kernel.cu for the host, one thread at a time.
#include <math.h>
#include <string.h>

#define __global__
#define __device__

struct alignas(8) float2 { float x, y; };
struct float3 { float x, y, z; };
struct alignas(16) float4 { float x, y, z, w; };
struct alignas(8) uint2 { unsigned x, y; };
struct alignas(16) uint4 { unsigned x, y, z, w; };

struct ThreadIndex { unsigned x; };
static thread_local ThreadIndex blockIdx, blockDim, threadIdx;

inline unsigned atomicAdd(unsigned* at, unsigned n) { return __atomic_fetch_add(at, n, __ATOMIC_RELAXED); }
inline float __fmul_rn(float a, float b) { return a * b; }  // built with -ffp-contract=off
inline int __ffs(unsigned word) { return __builtin_ffs(word); }
inline int __popc(unsigned word) { return __builtin_popcount(word); }
inline unsigned __float_as_uint(float value) { unsigned word; memcpy(&word, &value, 4); return word; }
inline float __uint_as_float(unsigned word) { float value; memcpy(&value, &word, 4); return value; }

inline unsigned __brev(unsigned word) {
    word = (word & 0x55555555u) << 1 | (word >> 1 & 0x55555555u);
    word = (word & 0x33333333u) << 2 | (word >> 2 & 0x33333333u);
    return __builtin_bswap32((word & 0x0F0F0F0Fu) << 4 | (word >> 4 & 0x0F0F0F0Fu));
}

inline unsigned __byte_perm(unsigned low, unsigned high, unsigned selector) {
    const unsigned long long bytes = (unsigned long long)high << 32 | low;
    unsigned word = 0;
#pragma GCC unroll 4
    for (int place = 0; place < 4; ++place)
        word |= unsigned(bytes >> 8 * (selector >> 4 * place & 7) & 255) << 8 * place;
    return word;
}

// libm's versions are calls, which would take most of the time. Like CUDA's, these skip a NaN;
// the comparison stands apart so that it compiles without a branch.
#define fminf(a, b) host_min(a, b)
#define fmaxf(a, b) host_max(a, b)
inline float host_min(float a, float b) { const float least = a < b ? a : b; return b != b ? a : least; }
inline float host_max(float a, float b) { const float most = a > b ? a : b; return b != b ? a : most; }

// When given room, keeps the triangles that each thread tests at each node, plus one.
static unsigned char* step_log;
static long long steps_per_thread;
static thread_local long long steps_taken;
extern "C" void log_steps(unsigned char* log, long long length) { step_log = log; steps_per_thread = length; }
#define RECORD_STEP(triangles)                                 \
    if (step_log && steps_taken < steps_per_thread)            \
        step_log[(1ll * blockIdx.x * blockDim.x + threadIdx.x) * steps_per_thread + steps_taken++] = (triangles) + 1

#define FOR_EACH_THREAD(grid, block)                                      \
    for (blockDim.x = block, blockIdx.x = 0; blockIdx.x < grid; ++blockIdx.x) \
        for (threadIdx.x = 0; steps_taken = 0, threadIdx.x < block; ++threadIdx.x)
