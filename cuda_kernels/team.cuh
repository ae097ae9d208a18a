// The team on a GPU: `width` neighbouring threads, either a slice of a warp or a whole block.
// cpu/team.h gives the same names to one CPU thread. Kernels use nothing else of either processor.

#define DEVICE __device__ __forceinline__
#define METHOD DEVICE
// Four blocks on a multiprocessor leave 64 registers for each thread. With fewer, some kernels spill.
#define RESIDENT_BLOCKS 4
#define KERNEL(name) extern "C" __global__ void __launch_bounds__(BLOCK, RESIDENT_BLOCKS) gpudisc_##name

// A short loop of fixed length, whose iterations a CPU should take as the lanes of one vector.
#define FOR_LANES for
// A loop that, unrolled, would need more registers than a thread of a full block has.
#define FOR_NOT_UNROLLED _Pragma("unroll 1") for

constexpr int WARP = 32;
constexpr int BLOCK = 256;
// A job of this length gets a whole block.
constexpr i64 HUB = 1024;
// No more sums than this are first added up within each block.
constexpr i64 FEW_SUMS = 512;
// A thread searches for the nearest points to this many queries at once, so that each load serves several products.
constexpr int THREAD_QUERIES = 4;
// A thread multiplies a vector with this many candidates for an exchange at once.
constexpr int THREAD_CANDIDATES = 1;
// A branch that all threads take alike costs a GPU little, while a second copy of a loop costs registers.
constexpr bool HOISTS_BRANCHES = false;

DEVICE i64 bits_of(f64 x) { return __double_as_longlong(x); }
DEVICE i32 bits_of(f32 x) { return __float_as_int(x); }
DEVICE f64 from_bits(i64 bits) { return __longlong_as_double(bits); }
DEVICE f32 from_bits(i32 bits) { return __int_as_float(bits); }
DEVICE f32 root(f32 x) { return sqrtf(x); }
DEVICE f64 real(i64 x) { return f64(x); }
DEVICE i64 whole(f64 x) { return i64(x); }
DEVICE i64 whole(f32 x) { return i64(x); }

// A CPU prefetches here. A GPU hides the wait behind its other warps.
template <class T> DEVICE void warm(const T*, i64, const i32*, i64, i64) {}
template <class Address> DEVICE void warm(i64, i64, Address) {}

struct Span {
    struct Cursor {
        i64 at, step;
        DEVICE i64 operator*() const { return at; }
        DEVICE void operator++() { at += step; }
        DEVICE bool operator!=(i64 last) const { return at < last; }
    };
    i64 first, last, step;
    DEVICE Cursor begin() const { return {first, step}; }
    DEVICE i64 end() const { return last; }
};

struct Team {
    i64 width;  // 1, 2, 4, ..., WARP, or BLOCK

    DEVICE int rank() const { return threadIdx.x & (int(width) - 1); }
    DEVICE bool leads() const { return rank() == 0; }
    DEVICE i64 index() const { return thread() >> (__ffs(int(width)) - 1); }
    DEVICE i64 count() const { return threads() >> (__ffs(int(width)) - 1); }

    // Fewer entries than this would not repay a team's search for them.
    DEVICE i64 least_share() const { return 2 * width; }

    // [first, last) shared among the members of this team.
    DEVICE Span span(i64 first, i64 last) const { return {first + rank(), last, width}; }
    // [first, last) shared among this team's slices, which are narrower teams. Members of one see the same values.
    DEVICE Span span_by(Team slice, i64 first, i64 last) const {
        int shift = __ffs(int(slice.width)) - 1;
        return {first + (rank() >> shift), last, int(width) >> shift};
    }
    // [first, last) shared among all threads of the launch.
    DEVICE Span items(i64 first, i64 last) const { return {first + thread(), last, threads()}; }
    // [first, last) shared among the teams of the launch; members see the same values.
    DEVICE Span jobs(i64 first, i64 last) const { return {first + index(), last, count()}; }

    DEVICE void sync() const {
        if (width > WARP) __syncthreads();
        else __syncwarp(lanes());
    }

    // Every member gets the result. `join` must be commutative and associative.
    template <class Join>
    DEVICE i64 reduce(i64 value, Join join) const {
        for (int gap = (width < WARP ? int(width) : WARP) / 2; gap; gap /= 2)
            value = join(value, __shfl_xor_sync(lanes(), value, gap));
        if (width <= WARP) return value;
        __shared__ i64 of_warp[BLOCK / WARP];
        if (threadIdx.x % WARP == 0) of_warp[threadIdx.x / WARP] = value;
        __syncthreads();
        value = of_warp[0];
        for (int warp = 1; warp < BLOCK / WARP; warp++) value = join(value, of_warp[warp]);
        __syncthreads();  // the next reduction reuses of_warp
        return value;
    }

    // The sum over the members that have this rank in their slices, which are no wider than a warp.
    DEVICE i64 sum_by(Team slice, i64 value) const {
        for (int gap = (width < WARP ? int(width) : WARP) / 2; gap >= slice.width; gap /= 2)
            value += __shfl_xor_sync(lanes(), value, gap);
        if (width <= WARP) return value;
        __shared__ i64 of_thread[BLOCK];
        of_thread[threadIdx.x] = value;
        __syncthreads();
        value = 0;
        for (int warp = 0; warp < BLOCK / WARP; warp++) value += of_thread[warp * WARP + slice.rank()];
        __syncthreads();  // the next sum reuses of_thread
        return value;
    }

    // Atomic among all threads of the launch. Those that return a value return the old one.
    DEVICE i64 add(i64* to, i64 value) const { return atomicAdd((u64*)to, u64(value)); }
    DEVICE void add(i32* to, i32 value) const { atomicAdd((u32*)to, u32(value)); }
    DEVICE void raise(i64* to, i64 value) const { atomicMax(to, value); }
    DEVICE void set_bits(i64* to, i64 bits) const { atomicOr((u64*)to, u64(bits)); }
    DEVICE i32 exchange(i32* to, i32 value) const { return atomicExch(to, value); }
    DEVICE i32 replace(i32* to, i32 old, i32 value) const { return atomicCAS(to, old, value); }
    DEVICE u32 replace(u32* to, u32 old, u32 value) const { return atomicCAS(to, old, value); }
    DEVICE u32 peek(const u32* at) const { return *(const volatile u32*)at; }
    template <class T> DEVICE void poke(T* at, T value) const { *(volatile T*)at = value; }

    // Calls visit(team, job, seat) for each job in [first, last). All threads must reach it. Hubs are left for
    // whole blocks, so that they widen no other team. Teams that work at once differ in `seat`, below count().
    template <class Length, class Visit>
    DEVICE void each_job(i64 first, i64 last, Length length_of, Visit visit) const {
        for (i64 job : jobs(first, last))
            if (width == BLOCK || length_of(job) < HUB) visit(*this, job, index());
        if (width == BLOCK) return;
        Team block{BLOCK};
        FOR_NOT_UNROLLED (u32 round = u32(first) + blockIdx.x; round < last; round += gridDim.x * BLOCK) {
            u32 own = round + threadIdx.x * gridDim.x;  // neighbouring hubs go to different blocks
            i32 waiting = own < last && length_of(own) >= HUB ? i32(own) : -1;
            for (i32 hub; (hub = i32(block.reduce(waiting, [](i64 a, i64 b) { return a > b ? a : b; }))) >= 0;) {
                if (hub == waiting) waiting = -1;
                visit(block, hub, blockIdx.x * (count() / gridDim.x));
            }
        }
    }

    // Calls body(add), where add(k, value) adds to sums[k], of `size` sums. All threads must reach it.
    // Threads would queue up at few sums, so those are added up in shared memory, whose atomics have 32 bits.
    template <class Body> DEVICE void scatter(i64* sums, i64 size, Body body) const {
        __shared__ u32 halves[2 * FEW_SUMS];
        bool are_few = size <= FEW_SUMS;
        if (are_few) {
            for (int k = threadIdx.x; k < 2 * size; k += BLOCK) halves[k] = 0;
            __syncthreads();
        }
        body([&](i64 k, i64 value) {
            if (!are_few) return void(add(sums + k, value));
            u32 low = u32(value), carry = atomicAdd(halves + 2 * k, low) + low < low;
            if (u32 high = u32(value >> 32) + carry) atomicAdd(halves + 2 * k + 1, high);
        });
        if (!are_few) return;
        __syncthreads();
        for (int k = threadIdx.x; k < size; k += BLOCK)
            if (i64 total = i64(u64(halves[2 * k + 1]) << 32 | halves[2 * k])) add(sums + k, total);
    }

    // Atomic among the members, for memory that no other team touches.
    DEVICE i64 add_own(i64* to, i64 value) const { return add(to, value); }
    DEVICE i32 replace_own(i32* to, i32 old, i32 value) const { return replace(to, old, value); }

    // The end of a kernel, which all threads must reach. The block that arrives last calls body(its team), and
    // sees all that the launch has written. No block waits for another. `arrivals` is zero before and after.
    template <class Body> DEVICE void conclude(i64* arrivals, Body body) const {
        __shared__ i64 is_last[1];
        __syncthreads();
        if (threadIdx.x == 0) {
            __threadfence();  // releases what this block wrote
            is_last[0] = add(arrivals, 1) == gridDim.x - 1;
            __threadfence();  // acquires what the blocks before it wrote
        }
        __syncthreads();
        if (!is_last[0]) return;
        if (threadIdx.x == 0) poke(arrivals, i64(0));
        body(Team{BLOCK});
    }

  private:
    DEVICE i64 thread() const { return i64(blockIdx.x) * BLOCK + threadIdx.x; }
    DEVICE i64 threads() const { return i64(gridDim.x) * BLOCK; }
    DEVICE u32 lanes() const {
        if (width >= WARP) return ~0u;
        return ((1u << width) - 1) << (threadIdx.x % WARP - rank());
    }
};
