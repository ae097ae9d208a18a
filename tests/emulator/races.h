// Finds data races whether or not the schedule lets them change a result. Two accesses race if they
// start at one address, one writes, one is not atomic, and no barrier that both threads took lies
// between them. As in CUDA, __syncthreads and __syncwarp order memory, and a shuffle does not.
// Two blocks are ordered only by a counter. One releases: a barrier, a fence, and an atomic write to the
// counter. The other acquires: an atomic write to the same counter, a fence, and a barrier.
#pragma once

#include <algorithm>
#include <array>
#include <cstdint>
#include <unordered_map>
#include <vector>

constexpr unsigned WARP = 32, MOST_THREADS = 256;

// A volatile access counts as atomic.
enum Kind { READ, WRITE, ATOMIC_READ, ATOMIC_WRITE };
constexpr bool writes(Kind kind) { return kind == WRITE || kind == ATOMIC_WRITE; }
constexpr bool atomic(Kind kind) { return kind == ATOMIC_READ || kind == ATOMIC_WRITE; }

class Races {
  public:
    void begin_launch() { global = {}, releases.clear(); }
    void begin_block() {
        shared.clear();
        block_began = block_synced = ++now;
        releases.push_back({block_began, 0, 0});
        acquired = {};
        std::fill_n(fenced_after, MOST_THREADS, 0), std::fill_n(last_counter, MOST_THREADS, 0);
    }
    void sync_block() { block_synced = ++now; }
    void fence(unsigned thread) {
        fenced_after[thread] = block_synced;
        if (last_counter[thread]) acquired = {last_counter[thread], ++now, thread};
    }
    void sync_lanes(unsigned first_thread, unsigned mask) {
        now++;
        for (unsigned left = mask; left; left &= left - 1)
            lanes_synced[first_thread + __builtin_ctz(left)] = {now, mask};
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
        if (kind == ATOMIC_WRITE && !is_shared) count(at, thread);
        return false;
    }

  private:
    struct Access {
        uint64_t time : 56, thread : 8;
    };  // time 0: none yet
    struct Sync {
        uint64_t time;
        unsigned mask;
    };
    struct Release {
        uint64_t block_began, before;
        uintptr_t counter;
    };  // of a block's accesses before that time
    struct Acquisition {
        uintptr_t counter;
        uint64_t time;
        unsigned thread;
    };
    // For each kind: the latest access, and the latest that its successor was not ordered after.
    using History = std::array<std::array<Access, 2>, 4>;

    void count(uintptr_t counter, unsigned thread) {
        last_counter[thread] = counter;
        if (fenced_after[thread]) releases.back() = {block_began, fenced_after[thread], counter};
    }

    // Whether this thread has acquired an access of an earlier block.
    bool has_acquired(Access earlier, unsigned thread) const {
        if (!acquired.counter || (acquired.thread != thread && block_synced < acquired.time)) return false;
        auto began_before = [&](const Release& each) { return each.block_began <= earlier.time; };
        const Release& own = *std::find_if(releases.rbegin(), releases.rend(), began_before);
        return own.counter == acquired.counter && earlier.time < own.before;
    }

    bool precedes(Access earlier, unsigned thread) const {
        if (earlier.time < block_began) return earlier.time == 0 || has_acquired(earlier, thread);
        if (earlier.thread == thread || earlier.time < block_synced) return true;
        const Sync& sync = lanes_synced[thread];
        return earlier.thread / WARP == thread / WARP && sync.mask >> earlier.thread % WARP & 1 &&
               earlier.time < sync.time;
    }

    std::unordered_map<uintptr_t, History> global, shared;
    Sync lanes_synced[MOST_THREADS] = {};
    std::vector<Release> releases;  // one for each block so far
    Acquisition acquired = {};
    uint64_t fenced_after[MOST_THREADS] = {};  // the last barrier before each thread's fence
    uintptr_t last_counter[MOST_THREADS] = {};
    uint64_t now = 0, block_began = 0, block_synced = 0;
};
