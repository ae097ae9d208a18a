// The threads of one job. They start when first needed and end with the job, so jobs in different
// Python threads share nothing, and a forked process inherits no pool that it would use.
#pragma once

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <mutex>
#include <system_error>
#include <thread>
#include <vector>

#include "registry.h"

class Pool {
  public:
    explicit Pool(long long threads) : threads_(threads) {}
    ~Pool() { close(); }

    // The caller works too, and tasks go to whoever is free, so a sleeping or descheduled worker
    // delays nothing that it has not begun.
    void run(const Kernel& kernel, long long tasks, const Word* arguments) {
        if (tasks == 1) return kernel.run(0, 1, arguments);
        hire(tasks);
        kernel_ = &kernel;
        arguments_ = arguments;
        tasks_ = tasks;
        unfinished_ = tasks;
        unclaimed_ = tasks;
        if (asleep_) {
            std::lock_guard<std::mutex> lock(mutex_);
            wake_.notify_all();
        }
        work();
        for (int spin = 1; unfinished_; spin++) relax(spin);
    }

    void close() {
        {
            std::lock_guard<std::mutex> lock(mutex_);
            closing_ = true;
        }
        wake_.notify_all();
        for (std::thread& worker : workers_) worker.join();
        workers_.clear();
        closing_ = false;
    }

  private:
    // Steps follow each other within microseconds, and waking a thread takes tens of them.
    static constexpr std::chrono::microseconds PATIENCE{500};

    static void relax(int spin) {
        if (spin % 256 == 0) std::this_thread::yield();
#if defined(__x86_64__)
        __builtin_ia32_pause();
#endif
    }

    void hire(long long tasks) {
        try {
            while ((long long)workers_.size() + 1 < std::min(threads_, tasks))
                workers_.emplace_back([this] { serve(); });
        } catch (const std::system_error&) {
            threads_ = workers_.size() + 1;  // the process may have no more; the answer is the same
        }
    }

    // A claimed task keeps `run` from returning, so the launch's fields are stable while it is read.
    void work() {
        for (long long left = unclaimed_; left > 0;) {
            if (!unclaimed_.compare_exchange_weak(left, left - 1)) continue;
            kernel_->run(tasks_ - left, tasks_, arguments_);
            unfinished_--;
            left = unclaimed_;
        }
    }

    void serve() {
        auto called = [this] { return unclaimed_ > 0 || closing_; };
        while (!closing_) {
            work();
            auto deadline = std::chrono::steady_clock::now() + PATIENCE;
            for (int spin = 1; !called(); spin++) {
                relax(spin);
                if (spin % 64 || std::chrono::steady_clock::now() < deadline) continue;
                std::unique_lock<std::mutex> lock(mutex_);
                asleep_++;
                wake_.wait(lock, called);
                asleep_--;
            }
        }
    }

    long long threads_, tasks_ = 0;
    const Kernel* kernel_ = nullptr;
    const Word* arguments_ = nullptr;
    std::atomic<long long> unclaimed_{0}, unfinished_{0};
    std::atomic<int> asleep_{0};
    std::atomic<bool> closing_{false};
    std::mutex mutex_;
    std::condition_variable wake_;
    std::vector<std::thread> workers_;
};
