// CUDA's threads as fibres. Each runs alone until it meets a barrier, and a warp runs until all its lanes
// wait for the block. That is the most lopsided schedule that CUDA allows, and it is repeatable.
//
// Order 0 takes blocks, warps and lanes forward, 1 takes them backward, and any other seeds a shuffle.

#include <ucontext.h>

#include <algorithm>
#include <cstring>
#include <numeric>
#include <random>
#include <vector>

struct Dimension {
    unsigned x;
};

struct Launch {
    int blocks, threads, shared_bytes, order;
};

extern "C" {
Dimension threadIdx, blockIdx, blockDim, gridDim;
unsigned char* dynamic_shared;
}

namespace {

constexpr int LANES = 32, MOST_THREADS = 1024, STACK_BYTES = 1 << 16;

enum State { FINISHED, AT_WARP_BARRIER, AT_BLOCK_BARRIER };

struct Fibre {
    void* jump[5];
    State state;
    const void* site;
    unsigned long long offer;
    char* stack;
};

Fibre fibres[MOST_THREADS];
void* scheduler[5];
void (*current_kernel)(void**);
void** current_arguments;
unsigned long long offers[LANES];
int votes, current_order;
bool partial_mask;
std::minstd_rand shuffler;

// ucontext makes a system call at every switch, so it only starts a fibre.
__attribute__((noipa)) void jump_to(void** place) { __builtin_longjmp(place, 1); }

__attribute__((noipa)) void transfer(void** from, void** to) {
    if (!__builtin_setjmp(from)) jump_to(to);
}

void pause(State state, const void* site, unsigned long long offer) {
    Fibre& self = fibres[threadIdx.x];
    self.state = state, self.site = site, self.offer = offer;
    transfer(self.jump, scheduler);
}

void live() {
    for (;;) {
        pause(FINISHED, nullptr, 0);
        current_kernel(current_arguments);
    }
}

__attribute__((noipa)) void enter(ucontext_t* context) { setcontext(context); }

__attribute__((noipa)) void create(int thread) {
    static ucontext_t context;
    getcontext(&context);
    // Neighbouring stacks are staggered, or their tops would all compete for one set of the cache.
    fibres[thread].stack = new char[STACK_BYTES];
    context.uc_stack = {fibres[thread].stack, 0, size_t(STACK_BYTES - thread % 64 * 64)};
    makecontext(&context, live, 0);
    threadIdx.x = thread;
    if (!__builtin_setjmp(scheduler)) enter(&context);
}

void arrange(int* turns, int count) {
    std::iota(turns, turns + count, 0);
    if (current_order == 1) std::reverse(turns, turns + count);
    if (current_order > 1) std::shuffle(turns, turns + count, shuffler);
}

bool together(const Fibre* first, int count) {
    return std::all_of(first, first + count, [&](const Fibre& fibre) { return fibre.site == first->site; });
}

bool run_warp(int warp) {
    const Fibre* lanes = fibres + warp * LANES;
    for (int turns[LANES];;) {
        arrange(turns, LANES);
        for (int lane : turns) {
            threadIdx.x = warp * LANES + lane;
            transfer(scheduler, fibres[threadIdx.x].jump);
        }
        if (!together(lanes, LANES)) return false;
        if (lanes->state != AT_WARP_BARRIER) return true;
        for (int lane = 0; lane < LANES; ++lane) offers[lane] = lanes[lane].offer;
    }
}

bool run_block(int threads) {
    for (std::vector<int> turns(threads / LANES);;) {
        arrange(turns.data(), turns.size());
        if (!std::all_of(turns.begin(), turns.end(), run_warp) || !together(fibres, threads)) return false;
        if (fibres->state == FINISHED) return true;
        votes = std::count_if(fibres, fibres + threads, [](const Fibre& fibre) { return fibre.offer; });
    }
}

}  // namespace

extern "C" int block_barrier(const void* site, int vote) {
    pause(AT_BLOCK_BARRIER, site, vote);
    return votes;
}

extern "C" const unsigned long long* warp_barrier(const void* site, unsigned mask, unsigned long long offer) {
    partial_mask |= mask != ~0u;
    pause(AT_WARP_BARRIER, site, offer);
    return offers;
}

// Returns what went wrong, or null.
extern "C" const char* run_grid(void (*kernel)(void**), void** arguments, Launch launch, char* shared,
                                char* shared_end) {
    const auto [blocks, threads, shared_bytes, order] = launch;
    if (blocks < 1 || threads < 1 || threads % LANES || threads > MOST_THREADS) return "invalid launch size";
    current_kernel = kernel, current_arguments = arguments, current_order = order, partial_mask = false;
    shuffler.seed(order);
    blockDim.x = threads, gridDim.x = blocks;
    std::vector<unsigned char> dynamic(shared_bytes);  // of the exact size, which AddressSanitizer guards
    dynamic_shared = dynamic.data();
    for (int thread = 0; thread < threads; ++thread) {
        if (!fibres[thread].stack || fibres[thread].state != FINISHED) create(thread);
    }
    std::vector<int> turns(blocks);
    arrange(turns.data(), blocks);
    for (int block : turns) {
        blockIdx.x = block;
        if (shared) std::memset(shared, 0xff, shared_end - shared);  // NaN, or -1
        std::fill(dynamic.begin(), dynamic.end(), 0xff);
        if (!run_block(threads)) return "threads wait at different barriers";
    }
    return partial_mask ? "only full masks are modelled" : nullptr;
}
