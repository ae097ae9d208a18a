// Runs a CUDA grid on one CPU thread. Each GPU thread is a fibre. Blocks run one after another in a
// shuffled order; within a block, fibres are picked at random and interrupted at random memory accesses.
// It checks logic, indexing, synchronisation and data races. It does not model caches or a weak memory order.

#include "simt.h"

#include "races.h"

#include <ucontext.h>

#include <algorithm>
#include <cstdint>
#include <cstdio>
#include <cstring>
#include <map>
#include <numeric>
#include <random>
#include <vector>

Index threadIdx, blockIdx, gridDim;

namespace {

constexpr unsigned STACK = 1 << 16;

struct Range {
    uintptr_t begin, end, writable;
};
struct Fibre {
    void* resume[5];
    unsigned mask;  // of the warp operation that it waits in, or 0
    int line, lane_mask;
    long long offered, received;
};

alignas(64) char stacks[MOST_THREADS][STACK];
Fibre fibres[MOST_THREADS];
void* scheduler[5];
bool fibres_ready, failed;
char message[256];

void (*kernel)(void**);
void** arguments;
std::vector<Range> ranges;
std::map<int, std::vector<char>> shared;
std::vector<unsigned> runnable, at_barrier;
unsigned block_size, finished;
size_t global_ranges;  // the rest are shared memory
Races races;
std::minstd_rand dice;
int until_interrupt;

[[noreturn]] __attribute__((noipa)) void jump(void** to) { __builtin_longjmp(to, 1); }
__attribute__((noipa)) void transfer(void** from, void** to) {
    if (!__builtin_setjmp(from)) jump(to);
}
void suspend() { transfer(fibres[threadIdx.x].resume, scheduler); }

void report(const char* what) {
    snprintf(message, sizeof message, "%s (block %u, thread %u)", what, blockIdx.x, threadIdx.x);
    failed = true;
    fibres_ready = false;  // they are stuck inside the kernel
}
[[noreturn]] void fail(const char* what) {
    report(what);
    jump(scheduler);
}

void fibre_main() {
    for (suspend();; suspend()) {
        kernel(arguments);
        finished++;
    }
}

__attribute__((noipa)) void start_fibre(unsigned t) {
    static ucontext_t context;
    getcontext(&context);
    context.uc_stack = {};
    context.uc_stack.ss_sp = stacks[t];
    context.uc_stack.ss_size = STACK;
    makecontext(&context, fibre_main, 0);
    threadIdx.x = t;
    fibres[t].mask = 0;
    if (!__builtin_setjmp(scheduler)) setcontext(&context);
}

void check(uintptr_t at, size_t bytes, Kind kind) {
    if (at - uintptr_t(stacks[threadIdx.x]) < STACK) return;
    for (const void* own : {&threadIdx, &blockIdx, &gridDim})
        if (at == uintptr_t(own) && !writes(kind)) return;
    const Range* inside = nullptr;
    bool writable = false;
    for (const Range& range : ranges)
        if (at >= range.begin && at + bytes <= range.end) inside = &range, writable |= range.writable;
    if (!inside) fail(writes(kind) ? "out-of-bounds write" : "out-of-bounds read");
    if (writes(kind) && !writable) fail("write to a const array");
    if (at % std::min(bytes & -bytes, size_t(8))) fail("misaligned access");
    if (writable && races.races(at, inside >= ranges.data() + global_ranges, threadIdx.x, kind))
        fail(writes(kind) ? "data race on a write" : "data race on a read");
    if (--until_interrupt > 0) return;
    until_interrupt = 1 + dice() % (dice() % 4 ? 16 : 1024);  // some threads run far ahead
    runnable.push_back(threadIdx.x);
    suspend();
}

void run_block() {
    finished = 0;
    races.begin_block();
    at_barrier.clear();
    runnable.resize(block_size);
    std::iota(runnable.begin(), runnable.end(), 0);
    while (!runnable.empty() && !failed) {
        std::swap(runnable[dice() % runnable.size()], runnable.back());
        threadIdx.x = runnable.back();
        runnable.pop_back();
        transfer(scheduler, fibres[threadIdx.x].resume);
    }
    if (!failed && finished < block_size) report("divergent barrier: some threads wait for others that never come");
}

}  // namespace

void block_barrier(int line) {
    fibres[threadIdx.x].line = line;
    if (!at_barrier.empty() && fibres[at_barrier[0]].line != line)
        fail("divergent barrier: threads wait at different lines");
    at_barrier.push_back(threadIdx.x);
    if (at_barrier.size() == block_size) runnable.swap(at_barrier), races.sync_block();
    suspend();
}

long long warp_exchange(unsigned mask, long long value, int lane_mask, int line) {
    unsigned lane = threadIdx.x % WARP, first = threadIdx.x - lane;
    if (!(mask >> lane & 1) || !(mask >> (lane ^ lane_mask) & 1)) fail("a shuffle involves a lane outside its mask");
    Fibre *warp = fibres + first, &self = warp[lane];
    self.mask = mask, self.line = line, self.lane_mask = lane_mask, self.offered = value;
    bool complete = true;
    for (unsigned left = mask; left && complete; left &= left - 1) complete = warp[__builtin_ctz(left)].mask == mask;
    if (complete && !lane_mask) races.sync_lanes(first, mask);
    for (unsigned left = complete ? mask : 0; left; left &= left - 1) {
        unsigned k = __builtin_ctz(left);
        if (warp[k].line != line) fail("divergent barrier: lanes meet at different lines");
        warp[k].received = warp[k ^ warp[k].lane_mask].offered;
        warp[k].mask = 0;
        runnable.push_back(first + k);
    }
    suspend();
    return self.received;
}

void* shared_memory(int line, unsigned long bytes) {
    std::vector<char>& memory = shared[line];
    if (memory.empty()) {
        memory.resize(bytes);
        for (char& byte : memory) byte = char(dice());
        ranges.push_back({uintptr_t(memory.data()), uintptr_t(memory.data()) + bytes, true});
    }
    return memory.data();
}

void thread_fence() { races.fence(threadIdx.x); }

void begin_atomic(void* address, unsigned long bytes) { check(uintptr_t(address), bytes, ATOMIC_WRITE); }

extern "C" {

#define HOOKS(bytes)                                                                  \
    void __tsan_read##bytes(uintptr_t at) { check(at, bytes, READ); }                 \
    void __tsan_write##bytes(uintptr_t at) { check(at, bytes, WRITE); }               \
    void __tsan_volatile_read##bytes(uintptr_t at) { check(at, bytes, ATOMIC_READ); } \
    void __tsan_volatile_write##bytes(uintptr_t at) { check(at, bytes, ATOMIC_WRITE); }
HOOKS(1) HOOKS(2) HOOKS(4) HOOKS(8) HOOKS(16) void __tsan_read_range(uintptr_t at, size_t bytes) {
    check(at, bytes, READ);
}
void __tsan_write_range(uintptr_t at, size_t bytes) { check(at, bytes, WRITE); }
void __tsan_init() {}

// Returns null, or what went wrong. `memory` lists all that the kernel may touch.
const char* run_grid(void (*entry)(void**), void** values, const Range* memory, unsigned count, unsigned blocks,
                     unsigned threads, unsigned seed) {
    if (threads > MOST_THREADS) return "more threads than the launch bounds allow";
    for (unsigned t = 0; !fibres_ready && t < MOST_THREADS; t++) start_fibre(t);
    fibres_ready = true, failed = false;
    kernel = entry, arguments = values, gridDim.x = blocks, block_size = threads;
    dice.seed(seed);
    until_interrupt = 0, global_ranges = count;
    races.begin_launch();
    std::vector<unsigned> order(blocks);
    std::iota(order.begin(), order.end(), 0);
    std::shuffle(order.begin(), order.end(), dice);
    for (unsigned k = 0; k < blocks && !failed; k++) {
        blockIdx.x = order[k];
        shared.clear();
        ranges.assign(memory, memory + count);
        run_block();
    }
    return failed ? message : nullptr;
}
}
