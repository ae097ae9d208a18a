// The CUDA names that the kernels use, on a CPU. The file that includes this is compiled with
// -fsanitize=thread, which makes each load and store call a hook in simt.cpp.
#pragma once

struct Index {
    unsigned x;
};
extern Index threadIdx, blockIdx, gridDim;

void block_barrier(int line);
long long warp_exchange(unsigned mask, long long value, int lane_mask, int line);
void* shared_memory(int line, unsigned long bytes);
void thread_fence();
void begin_atomic(void* address, unsigned long bytes);

#define __global__
#define __device__
#define __forceinline__ inline
#define __launch_bounds__(threads, blocks)
#define __syncthreads() block_barrier(__LINE__)
#define __threadfence() thread_fence()
#define __syncwarp(mask) warp_exchange(mask, 0, 0, __LINE__)
#define __shfl_xor_sync(mask, value, lane_mask) warp_exchange(mask, value, lane_mask, __LINE__)

template <class To, class From> To cast_bits(From x) { return __builtin_bit_cast(To, x); }
inline long long __double_as_longlong(double x) { return cast_bits<long long>(x); }
inline double __longlong_as_double(long long x) { return cast_bits<double>(x); }
inline int __float_as_int(float x) { return cast_bits<int>(x); }
inline float __int_as_float(int x) { return cast_bits<float>(x); }
inline int __ffs(int x) { return __builtin_ffs(x); }
extern "C" float sqrtf(float) noexcept;
extern "C" double sqrt(double) noexcept, floor(double) noexcept, ceil(double) noexcept, rint(double) noexcept;

// Uninstrumented, so no other thread runs between the load and the store.
#define ATOMIC(name, next, ...)                                                                   \
    template <class T> __attribute__((no_sanitize_thread, noinline)) T name(T* to, __VA_ARGS__) { \
        begin_atomic(to, sizeof(T));                                                              \
        T old = *to;                                                                              \
        *to = next;                                                                               \
        return old;                                                                               \
    }
ATOMIC(atomicAdd, old + value, T value)
ATOMIC(atomicOr, old | value, T value)
ATOMIC(atomicMax, old > value ? old : value, T value)
ATOMIC(atomicExch, value, T value)
ATOMIC(atomicCAS, old == expected ? value : old, T expected, T value)

// Like the driver, read each parameter at its declared width from wherever the caller points.
template <class... T> void call_with(void (*kernel)(T...), void** arguments) {
    struct Call {
        Call(void (*kernel)(T...), T... values) { kernel(values...); }
    };
    Call{kernel, *static_cast<T*>(*arguments++)...};  // braces evaluate in order
}
