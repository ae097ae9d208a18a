cmake_minimum_required(VERSION 3.18)
project(gpudisc LANGUAGES CXX)

if(NOT CMAKE_CXX_COMPILER_ID MATCHES "GNU|Clang")
  message(FATAL_ERROR "The native backend needs GCC or Clang.")
endif()

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module ${SKBUILD_SABI_COMPONENT})
find_package(nanobind CONFIG REQUIRED)
find_package(Threads REQUIRED)

# A top-level module, so that Python finds it even when started beside the gpudisc source folder.
# From Python 3.12 on it uses the stable ABI, so that one wheel serves all later versions.
nanobind_add_module(_gpudisc_native STABLE_ABI NOMINSIZE native/module.cpp)
target_link_libraries(_gpudisc_native PRIVATE Threads::Threads)
install(TARGETS _gpudisc_native LIBRARY DESTINATION .)

# The package compares this digest with its own kernel sources, and refuses a stale build.
file(GLOB sources CONFIGURE_DEPENDS cuda_kernels/*.cu cuda_kernels/*.cuh cuda_kernels/cpu/*.h native/*.h native/*.cpp)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${sources})
foreach(source ${sources})
  file(SHA256 ${source} digest)
  list(APPEND digests ${digest})
endforeach()
list(SORT digests)
string(SHA256 digest "${digests}")
target_compile_definitions(_gpudisc_native PRIVATE SOURCE_DIGEST="${digest}")

# Equal bits need every product rounded before it is added. The other flags only let loops vectorise.
function(add_kernels name)
  add_library(${name} OBJECT native/kernels.cpp)
  target_compile_definitions(${name} PRIVATE INSTRUCTIONS=${name})
  target_compile_options(${name} PRIVATE
    -O3 -funroll-loops -fno-fast-math -ffp-contract=off -fno-math-errno -fno-trapping-math -fwrapv -Wall -Wextra ${ARGN})
  # GCC would jam two entries into one loop over lanes, and then leave that loop scalar.
  target_compile_options(${name} PRIVATE $<$<CXX_COMPILER_ID:GNU>:-fno-loop-unroll-and-jam>)
  target_link_libraries(_gpudisc_native PRIVATE ${name})
endfunction()

add_kernels(baseline)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64" AND NOT CMAKE_OSX_ARCHITECTURES MATCHES "arm64")
  add_kernels(avx2 -mavx2)
  add_kernels(avx512 -mavx512f -mavx512dq -mavx512vl -mavx512bw)
  target_compile_definitions(_gpudisc_native PRIVATE X86_BUILDS)
endif()
