// The team on a CPU: one thread, running task `task` of `tasks`. See ../team.cuh for the contract.
// A launch of a single task owns all memory, so it skips the locked instructions.

#define DEVICE static inline __attribute__((always_inline))
#define METHOD __attribute__((always_inline))
#define KERNEL(name) __attribute__((flatten)) static void name
#define FOR_LANES _Pragma("GCC unroll 1") for
#define FOR_NOT_UNROLLED for
constexpr bool HOISTS_BRANCHES = true;
// Each task adds up this many sums on its own.
constexpr i64 FEW_SUMS = 512;
// A thread searches for the nearest points to this many queries at once, as the lanes of its vectors.
constexpr int THREAD_QUERIES = 16;
// A thread multiplies a vector with this many candidates for an exchange at once, whose sums stay in registers.
constexpr int THREAD_CANDIDATES = 16;

DEVICE i64 bits_of(f64 x) {
    i64 bits;
    __builtin_memcpy(&bits, &x, 8);
    return bits;
}
DEVICE i32 bits_of(f32 x) {
    i32 bits;
    __builtin_memcpy(&bits, &x, 4);
    return bits;
}
DEVICE f64 from_bits(i64 bits) {
    f64 x;
    __builtin_memcpy(&x, &bits, 8);
    return x;
}
DEVICE f32 from_bits(i32 bits) {
    f32 x;
    __builtin_memcpy(&x, &bits, 4);
    return x;
}
DEVICE f32 root(f32 x) { return __builtin_sqrtf(x); }

// The casts f64(x) and i64(x), for loops that should vectorise. AVX2 has no such casts for vectors,
// so there they are spelled out in operations that it has, with the same results.
#if defined(__AVX2__) && !defined(__AVX512DQ__)
DEVICE f64 real(i64 x) {  // both halves are exact, so only their sum rounds
    f64 high = from_bits(i64(u64(x) >> 32) ^ 0x4530000080000000ll) - (0x1p84 + 0x1p63 + 0x1p52);
    return high + from_bits((x & 0xFFFFFFFF) | 0x4330000000000000ll);
}
DEVICE i64 whole(f64 x) {
    u64 bits = bits_of(x), shift = 1086 - (bits << 1 >> 53);
    i64 size = (bits << 11 | u64(1) << 63) >> (shift & 63) & -i64(i64(shift) < 64), sign = -i64(x < 0);
    return (size ^ sign) - sign;
}
DEVICE i64 whole(f32 x) { return whole(f64(x)); }
#else
DEVICE f64 real(i64 x) { return f64(x); }
DEVICE i64 whole(f64 x) { return i64(x); }
DEVICE i64 whole(f32 x) { return i64(x); }
#endif

// Ask the cache for `stride` items of `table` for each of the first few rows in [begin, end).
template <class T>
DEVICE void warm(const T* table, i64 stride, const i32* row, i64 begin, i64 end) {
    for (i64 e = begin; e < end && e < begin + 48; e++) __builtin_prefetch(table + stride * row[e]);
}

// The same, for whatever address(e) gives.
template <class Address>
DEVICE void warm(i64 begin, i64 end, Address address) {
    for (i64 e = begin; e < end && e < begin + 48; e++) __builtin_prefetch(address(e));
}

struct Span {
    struct Cursor {
        i64 at;
        i64 operator*() const { return at; }
        void operator++() { at++; }
        bool operator!=(i64 last) const { return at < last; }
    };
    i64 first, last;
    Cursor begin() const { return {first}; }
    i64 end() const { return last; }
};

struct Team {
    i64 task, tasks;

    bool leads() const { return true; }
    i64 index() const { return task; }
    i64 count() const { return tasks; }
    i64 least_share() const { return 1; }

    Span span(i64 first, i64 last) const { return {first, last}; }
    Span items(i64 first, i64 last) const {
        return {first + (last - first) * task / tasks, first + (last - first) * (task + 1) / tasks};
    }
    Span jobs(i64 first, i64 last) const { return items(first, last); }

    void sync() const {}
    template <class Join>
    i64 reduce(i64 value, Join) const {
        return value;
    }

    i64 add(i64* to, i64 value) const {
        return tasks == 1 ? add_own(to, value) : __atomic_fetch_add(to, value, __ATOMIC_RELAXED);
    }
    void add(i32* to, i32 value) const {
        if (tasks == 1) *to += value;
        else __atomic_fetch_add(to, value, __ATOMIC_RELAXED);
    }
    void raise(i64* to, i64 value) const {
        i64 old = __atomic_load_n(to, __ATOMIC_RELAXED);
        if (tasks == 1) *to = old < value ? value : old;
        else
            while (old < value && !swap(to, old, value)) {}
    }
    void set_bits(i64* to, i64 bits) const { __atomic_fetch_or(to, bits, __ATOMIC_RELAXED); }
    i32 exchange(i32* to, i32 value) const {
        if (tasks > 1) return __atomic_exchange_n(to, value, __ATOMIC_RELAXED);
        i32 old = *to;
        *to = value;
        return old;
    }
    u32 replace(u32* to, u32 old, u32 value) const {
        swap(to, old, value);
        return old;
    }
    u32 peek(const u32* at) const { return __atomic_load_n(at, __ATOMIC_RELAXED); }
    template <class T> void poke(T* at, T value) const { __atomic_store(at, &value, __ATOMIC_RELAXED); }

    template <class Length, class Visit> void each_job(i64 first, i64 last, Length, Visit visit) const {
        for (i64 job : jobs(first, last)) visit(*this, job, task);
    }

    template <class Body> void scatter(i64* sums, i64 size, Body body) const {
        if (tasks > 1 && size > FEW_SUMS)
            return body([sums](i64 k, i64 value) { __atomic_fetch_add(sums + k, value, __ATOMIC_RELAXED); });
        i64 own[FEW_SUMS], copied = tasks > 1 ? size : 0;
        for (i64 k = 0; k < copied; k++) own[k] = 0;
        body([to = copied ? own : sums](i64 k, i64 value) { to[k] += value; });
        for (i64 k = 0; k < copied; k++) add(sums + k, own[k]);
    }

    i64 add_own(i64* to, i64 value) const {
        i64 old = *to;
        *to = old + value;
        return old;
    }
    i32 replace_own(i32* to, i32 old, i32 value) const {
        i32 found = *to;
        *to = found == old ? value : found;
        return found;
    }

    template <class Body> void conclude(i64* arrivals, Body body) const {
        if (tasks > 1 && __atomic_add_fetch(arrivals, 1, __ATOMIC_ACQ_REL) < tasks) return;
        *arrivals = 0;
        body(Team{0, 1});
    }

  private:
    template <class T>
    static bool swap(T* to, T& old, T value) {
        return __atomic_compare_exchange_n(to, &old, value, false, __ATOMIC_RELAXED, __ATOMIC_RELAXED);
    }
};
