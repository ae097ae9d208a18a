// What a kernel that was translated from PTX sees of the device. Both C and C++ include this.
#pragma once

typedef unsigned char u8;
typedef unsigned short u16;
typedef unsigned int u32;
typedef unsigned long u64;
typedef signed char s8;
typedef short s16;
typedef int s32;
typedef long s64;
typedef __int128 s128;
typedef unsigned __int128 u128;
typedef float f32;
typedef double f64;

// Why a thread stopped running. The last three are faults.
enum Stop { READY, DONE, AT_BARRIER, AT_WARP, MISALIGNED, TRAPPED, UNORDERED_SUM };

// Kernels are coroutines: all their state is here, and they return wherever a GPU thread would wait.
typedef struct {
    u32 tid, ntid, ctaid, nctaid;
    u32 resume;                 // where to go on; 0 is the beginning
    u32 mask, offered, source;  // of the warp operation that it waits in
    u32 received, ballot;       // that operation's results
    void** arguments;
    u8* shared;
    u64* registers;  // and its local memory
} Thread;

typedef struct {
    enum Stop (*run)(Thread*);
    u32 register_words, shared_bytes, parameters;
    const u32* parameter_bytes;
} Kernel;

#define INLINE static inline __attribute__((always_inline))
#define REINTERPRET(To, From, x) \
    (((union {                   \
         From from;              \
         To to;                  \
     }){(From)(x)})              \
         .to)

// A GPU treats a subnormal float32 as zero in the instructions that are marked .ftz.
INLINE u32 flushed(u32 bits) { return bits & 0x7F800000 ? bits : bits & 0x80000000; }

// prmt: each nibble of `selector` picks one of eight bytes, or that byte's sign.
INLINE u32 permuted(u32 low, u32 high, u32 selector) {
    u32 result = 0;
    for (int k = 0; k < 4; k++, selector >>= 4) {
        u32 byte = ((u64)high << 32 | low) >> 8 * (selector & 7) & 0xFF;
        result |= (selector & 8 ? (byte >> 7) * 0xFF : byte) << 8 * k;
    }
    return result;
}

INLINE u64 reversed(u64 bits, int width) {
    u64 result = 0;
    for (int k = 0; k < width; k++) result = result << 1 | (bits >> k & 1);
    return result;
}

INLINE u64 lowest_bits(u32 count) { return count > 63 ? ~0ul : (1ul << count) - 1; }
