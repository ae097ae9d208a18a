// NVRTC has no <cstdint>, so the kernels name their own fixed-width types.

using i8 = signed char;
using i32 = int;
using u32 = unsigned int;
using i64 = long long;
using u64 = unsigned long long;
using f32 = float;
using f64 = double;

static_assert(sizeof(i32) == 4 && sizeof(i64) == 8, "unexpected integer widths");
