// Finds data races whether or not the schedule lets them change a result. Two accesses race if they
// start at one address, one writes, one is not atomic, and no barrier that both threads took lies
// between them. As in CUDA, __syncthreads and __syncwarp order memory, and a shuffle does not.
#pragma once

#include <array>
#include <cstdint>
#include <unordered_map>

constexpr unsigned WARP = 32, MOST_THREADS = 256;

// A volatile access counts as atomic.
enum Kind { READ, WRITE, ATOMIC_READ, ATOMIC_WRITE };
constexpr bool writes(Kind kind) { return kind == WRITE || kind == ATOMIC_WRITE; }
constexpr bool atomic(Kind kind) { return kind == ATOMIC_READ || kind == ATOMIC_WRITE; }

class Races {
  public:
    void begin_launch() { global = {}; }
    void begin_block() {
        shared.clear();
        block_began = block_synced = ++now;
    }
    void sync_block() { block_synced = ++now; }
    void sync_lanes(unsigned first_thread, unsigned mask) {
        now++;
        for (unsigned left = mask; left; left &= left - 1) lanes_synced[first_thread + __builtin_ctz(left)] = {now, mask};
    }

    // Records an access, and says whether it races with an earlier one.
    bool races(uintptr_t at, bool is_shared, unsigned thread, Kind kind) {
        History& history = (is_shared ? shared : global)[at];
        for (Kind other : {READ, WRITE, ATOMIC_READ, ATOMIC_WRITE})
            if ((writes(kind) || writes(other)) && !(atomic(kind) && atomic(other)))
                for (Access earlier : history[other])
                    if (!precedes(earlier, thread)) return true;
        auto& [latest, stranger] = history[kind];
        if (!precedes(latest, thread)) stranger = latest;
        latest = {now, thread};
        return false;
    }

  private:
    struct Access { uint64_t time : 56, thread : 8; };  // time 0: none yet
    struct Sync { uint64_t time; unsigned mask; };
    // For each kind: the latest access, and the latest that its successor was not ordered after.
    using History = std::array<std::array<Access, 2>, 4>;

    bool precedes(Access earlier, unsigned thread) const {
        if (earlier.time < block_began) return earlier.time == 0;  // nothing orders two blocks
        if (earlier.thread == thread || earlier.time < block_synced) return true;
        const Sync& sync = lanes_synced[thread];
        return earlier.thread / WARP == thread / WARP && sync.mask >> earlier.thread % WARP & 1 && earlier.time < sync.time;
    }

    std::unordered_map<uintptr_t, History> global, shared;
    Sync lanes_synced[MOST_THREADS] = {};
    uint64_t now = 0, block_began = 0, block_synced = 0;
};
