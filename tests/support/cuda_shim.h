// Just enough of CUDA to build the kernels for the host.
#include <math.h>
#include <string.h>

#define __global__
#define __device__
#define __shared__ static thread_local  // blocks run one after another

struct alignas(8) float2 { float x, y; };
struct float3 { float x, y, z; };
struct alignas(16) float4 { float x, y, z, w; };
struct alignas(8) uint2 { unsigned x, y; };
struct alignas(16) uint4 { unsigned x, y, z, w; };

struct ThreadIndex { unsigned x; };
static thread_local ThreadIndex blockIdx, blockDim, threadIdx;
constexpr struct { unsigned y = 1; } gridDim;

inline unsigned atomicAdd(unsigned* at, unsigned n) { return __atomic_fetch_add(at, n, __ATOMIC_RELAXED); }
inline void atomicAdd(unsigned long long* at, unsigned long long n) { __atomic_fetch_add(at, n, __ATOMIC_RELAXED); }
inline void atomicMin(unsigned long long* at, unsigned long long n) { *at = n < *at ? n : *at; }  // shared memory
inline unsigned __funnelshift_l(unsigned low, unsigned high, unsigned n) { return high << n | low >> (32 - n); }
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
    unsigned word = 0;
#pragma GCC unroll 4
    for (int place = 0; place < 4; ++place) {
        const unsigned pick = selector >> 4 * place & 7;
        word |= ((pick < 4 ? low : high) >> 8 * (pick & 3) & 255) << 8 * place;
    }
    return word;
}

// libm's versions are calls, which would take most of the time. Like CUDA's, these skip a NaN;
// the comparison stands apart so that it compiles without a branch.
#define fminf(a, b) host_min(a, b)
#define fmaxf(a, b) host_max(a, b)
inline float host_min(float a, float b) { const float least = a < b ? a : b; return b != b ? a : least; }
inline float host_max(float a, float b) { const float most = a > b ? a : b; return b != b ? a : most; }

// Where threads share nothing, they may as well run one after another.
template <class Kernel> inline bool run_threads(unsigned grid, unsigned block, Kernel kernel) {
    for (blockDim.x = block, blockIdx.x = 0; blockIdx.x < grid; ++blockIdx.x)
        for (threadIdx.x = 0; threadIdx.x < block; ++threadIdx.x) kernel();
    return true;
}

#include "warp.h"
