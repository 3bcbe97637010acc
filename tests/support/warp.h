// A warp on the host: 32 lanes, each on a stack of its own, that meet at every vote and shuffle.
//
// When steps are counted, lanes also stop at each STEP, and those at the earliest go on together.
// That is how a GPU's lanes part and rejoin in structured code.
#include <stdlib.h>

#include <functional>
#include <vector>

#if defined(__x86_64__)
// swapcontext makes a system call, and would be thirty times slower.
struct Context { void* stack; };
extern "C" void switch_stacks(void** from, void* to);
asm(".text\n.hidden switch_stacks\n.globl switch_stacks\nswitch_stacks:\n"
    "push %rbp; push %rbx; push %r12; push %r13; push %r14; push %r15\n"
    "mov %rsp, (%rdi); mov %rsi, %rsp\n"
    "pop %r15; pop %r14; pop %r13; pop %r12; pop %rbx; pop %rbp; ret\n");
inline void switch_to(Context& from, Context& to) { switch_stacks(&from.stack, to.stack); }
inline void start_context(Context& context, char* stack, size_t size, void (*entry)()) {
    void** top = (void**)(stack + size) - 8;
    top[6] = (void*)entry;
    context.stack = top;
}
#else
#include <ucontext.h>
typedef ucontext_t Context;
inline void switch_to(Context& from, Context& to) { swapcontext(&from, &to); }
inline void start_context(Context& context, char* stack, size_t size, void (*entry)()) {
    getcontext(&context);
    context.uc_stack.ss_sp = stack, context.uc_stack.ss_size = size;
    makecontext(&context, entry, 0);
}
#endif

// A lane waits at a step, at a meeting (MEETING plus its line), or has ended.
constexpr int MOST_STEPS = 64, MEETING = MOST_STEPS, ENDED = 1 << 30;
constexpr size_t LANE_STACK = (1 << 15) + 320;  // not all in one set of the cache

struct Warp {
    Context scheduler, lanes[32];
    int waiting[32], current;
    unsigned long long offered[32], values[32];
    unsigned votes;
    std::function<void()> kernel;
    std::vector<char> stacks = std::vector<char>(32 * LANE_STACK);
};
static thread_local Warp* warp;

// For each step, the passes of a warp and then those of its lanes. Null when they are not counted.
static long long* step_counts;
extern "C" void count_steps(long long* counts) { step_counts = counts; }

inline void wait_at(int place) {
    warp->waiting[warp->current] = place;
    switch_to(warp->lanes[warp->current], warp->scheduler);
}
#ifdef COUNT_STEPS
#define STEP(name) wait_at(name)
#endif

inline void run_lane() {
    warp->kernel();
    wait_at(ENDED);
}

// False if the lanes do not all come to the same meeting, where a GPU might hang.
inline bool run_warp(Warp& w, unsigned first_thread) {
    for (int lane = 0; lane < 32; ++lane) {
        start_context(w.lanes[lane], w.stacks.data() + lane * LANE_STACK, LANE_STACK, run_lane);
        w.waiting[lane] = -1;
    }
    // The lanes take turns in changing order, so that a missing __syncwarp shows.
    for (unsigned turn = first_thread / 32;; ++turn) {
        int first = ENDED, last = -1;
        for (int place : w.waiting) first = place < first ? place : first, last = place > last ? place : last;
        if (first == ENDED) return true;
        if (first >= MEETING) {
            if (first != last) return false;
            w.votes = 0;
            for (int lane = 0; lane < 32; ++lane) w.votes |= unsigned((w.values[lane] = w.offered[lane]) != 0) << lane;
        }
        const bool counted = step_counts && first >= 0 && first < MEETING;
        if (counted) ++step_counts[first];
        for (int k = 0; k < 32; ++k) {
            const int lane = turn & 1 ? 31 - k : k;
            if (w.waiting[lane] != first) continue;
            if (counted) ++step_counts[MOST_STEPS + first];
            w.current = lane, threadIdx.x = first_thread + lane;
            switch_to(w.scheduler, w.lanes[lane]);
        }
    }
}

inline bool run_warps(unsigned grid, unsigned block, std::function<void()> kernel) {
    Warp w;
    w.kernel = kernel, warp = &w;
    for (blockDim.x = block, blockIdx.x = 0; blockIdx.x < grid; ++blockIdx.x)
        for (unsigned thread = 0; thread < block; thread += 32)
            if (!run_warp(w, thread)) return false;
    return true;
}

template <class T> inline void meet(unsigned mask, T value, int line) {
    warp->offered[warp->current] = 0;
    memcpy(warp->offered + warp->current, &value, sizeof value);
    wait_at(mask == ~0u ? MEETING + line : ENDED - 1 - warp->current);  // only whole warps meet
}

template <class T> inline T value_of(int lane) {
    T value;
    memcpy(&value, warp->values + lane, sizeof value);
    return value;
}

inline void __syncwarp(int line = __builtin_LINE()) { meet(~0u, 0, line); }

inline unsigned __ballot_sync(unsigned mask, bool vote, int line = __builtin_LINE()) {
    meet(mask, vote, line);
    return warp->votes;
}

template <class T> inline T __shfl_sync(unsigned mask, T value, int source, int width, int line = __builtin_LINE()) {
    meet(mask, value, line);
    return value_of<T>((warp->current & -width) + source % width);
}

inline bool __any_sync(unsigned mask, bool vote, int line = __builtin_LINE()) {
    return __ballot_sync(mask, vote, line);
}

template <class T> inline T __shfl_up_sync(unsigned mask, T value, int step, int line = __builtin_LINE()) {
    meet(mask, value, line);
    return value_of<T>(warp->current < step ? warp->current : warp->current - step);
}

template <class T> inline T __shfl_xor_sync(unsigned mask, T value, int flip, int line = __builtin_LINE()) {
    meet(mask, value, line);
    return value_of<T>(warp->current ^ flip);
}

inline unsigned __match_any_sync(unsigned mask, unsigned value, int line = __builtin_LINE()) {
    meet(mask, value, line);
    unsigned alike = 0;
    for (int lane = 0; lane < 32; ++lane) alike |= unsigned(value_of<unsigned>(lane) == value) << lane;
    return alike;
}
