// Runs a launch on one CPU thread: block after block, and each warp until it ends or waits at a barrier.
// This one schedule says nothing about races; those are for ../emulator.
#pragma once

#include <algorithm>
#include <vector>

#include "kernel.h"

class Grid {
  public:
    // DONE, a fault, or the kind of wait that can never end.
    Stop run(const Kernel& kernel, u32 blocks, u32 width, u32 dynamic_shared, void** arguments) {
        kernel_ = &kernel;
        threads_.resize(width);
        stops_.resize(width);
        registers_.resize(std::max<size_t>(registers_.size(), size_t(width) * kernel.register_words));
        for (u32 block = blocks; block--;) {  // backwards, since no kernel may rely on their order
            shared_.assign((kernel.shared_bytes + dynamic_shared) / 16 + 1, JUNK);
            for (u32 t = 0; t < width; t++) {
                threads_[t] = {t, width, block, blocks};
                threads_[t].arguments = arguments;
                threads_[t].shared = reinterpret_cast<u8*>(shared_.data());
                threads_[t].registers = registers_.data() + size_t(t) * kernel.register_words;
                stops_[t] = READY;
            }
            if (Stop stop = run_block(); stop != DONE) return stop;
        }
        return DONE;
    }

  private:
    static constexpr u32 WARP = 32;
    static constexpr u128 JUNK = ~u128(0) / 3;

    Stop run_block() {
        for (;;) {
            for (u32 first = 0; first < threads_.size(); first += WARP)
                if (Stop stop = run_warp(first); stop != DONE) return stop;
            if (!std::count(stops_.begin(), stops_.end(), AT_BARRIER)) return DONE;
            std::replace(stops_.begin(), stops_.end(), AT_BARRIER, READY);
        }
    }

    Stop run_warp(u32 first) {
        u32 lanes = std::min<u32>(WARP, threads_.size() - first);
        Stop* stop = stops_.data() + first;
        for (bool released = true; released;) {
            for (u32 lane = lanes; lane--;) {
                if (stop[lane] == READY) stop[lane] = kernel_->run(&threads_[first + lane]);
                if (stop[lane] > AT_WARP) return stop[lane];
            }
            released = false;
            for (u32 lane = 0; lane < lanes; lane++)
                if (stop[lane] == AT_WARP) released |= exchange(first, lanes, threads_[first + lane].mask);
        }
        return std::count(stop, stop + lanes, AT_WARP) ? AT_WARP : DONE;
    }

    // Completes a warp operation, if all the lanes of its mask that are still alive have arrived.
    bool exchange(u32 first, u32 lanes, u32 mask) {
        Thread* warp = threads_.data() + first;
        u32 present = 0, ballot = 0;
        for (u32 left = mask & lowest_bits(lanes); left; left &= left - 1) {
            u32 lane = __builtin_ctz(left);
            if (stops_[first + lane] == DONE) continue;
            if (stops_[first + lane] != AT_WARP || warp[lane].mask != mask) return false;
            present |= 1u << lane;
            ballot |= u32(warp[lane].offered != 0) << lane;
        }
        for (u32 left = present; left; left &= left - 1) {
            u32 lane = __builtin_ctz(left), source = warp[lane].source;
            warp[lane].received = present >> source & 1 ? warp[source].offered : u32(JUNK);
            warp[lane].ballot = ballot;
            stops_[first + lane] = READY;
        }
        return present;
    }

    const Kernel* kernel_ = nullptr;
    std::vector<Thread> threads_;
    std::vector<Stop> stops_;
    std::vector<u64> registers_;
    std::vector<u128> shared_;
};
