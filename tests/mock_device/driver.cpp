// The calls of CUDA's driver and runtime that CuPy makes, for two devices whose memory is the host's.
// Everything happens at once, so streams and events have nothing to wait for.

#include <dlfcn.h>
#include <sys/mman.h>

#include <chrono>
#include <cstdlib>
#include <cstring>
#include <map>
#include <mutex>

#include "grid.h"

namespace {

constexpr int DEVICES = 2;

// As in CUDA's driver_types.h.
enum Status {
    SUCCESS = 0,
    INVALID_VALUE = 1,
    OUT_OF_MEMORY = 2,
    INVALID_DEVICE = 101,
    INVALID_IMAGE = 200,
    INVALID_HANDLE = 400,
    NOT_FOUND = 500,
    ILLEGAL_ADDRESS = 700,
    MISALIGNED_ADDRESS = 716,
    LAUNCH_FAILED = 719,
    NOT_SUPPORTED = 801,
};
enum Attribute {
    MOST_THREADS = 1,
    SHARED_BYTES = 8,
    WARP_SIZE = 10,
    MULTIPROCESSORS = 16,
    MAJOR = 75,
    MINOR = 76,
};
struct Properties {  // the beginning of cudaDeviceProp
    char name[256], identifiers[28];
    size_t total_memory;
    char limits[64];
    int major, minor;
};
struct PointerAttributes {
    int type, device;
    const void *on_device, *on_host;
};

struct Allocation {
    size_t bytes;
    int device;
};
struct Module {
    long number;
    int device;
};
struct Function {
    const Kernel* kernel;
    int device;
};

std::map<const char*, Allocation> allocations;
std::recursive_mutex lock;  // CuPy calls these without the interpreter's own lock
thread_local int current;
Grid grid;

// The device that holds an address, or -1 for the host.
int owner(const void* address) {
    auto at = static_cast<const char*>(address);
    auto after = allocations.upper_bound(at);
    if (after == allocations.begin()) return -1;
    auto& [begin, allocation] = *--after;
    return at < begin + allocation.bytes ? allocation.device : -1;
}

void* aligned(size_t bytes) { return aligned_alloc(512, (bytes + 511) / 512 * 512); }

}  // namespace

extern "C" {

// __init__.py has the same fields.
struct {
    long launches, read_backs, bytes_down, bytes_up, nanoseconds, held, peak, modules;
    long capacity, multiprocessors, is_idle;
} meter;

// Meters the time of what a real device would do by itself.
struct Stopwatch {
    std::chrono::steady_clock::time_point began = std::chrono::steady_clock::now();
    ~Stopwatch() { meter.nanoseconds += std::chrono::nanoseconds(std::chrono::steady_clock::now() - began).count(); }
};

// Python translates the PTX, and finds its kernels.
long (*load_module)(const char* ptx);
const Kernel* (*find_kernel)(long module, const char* name);

// Overwrites the beginning of a function with an x86-64 jump to another.
int redirect(unsigned char* function, void* replacement) {
    unsigned char jump[] = {0x48, 0xB8, 0, 0, 0, 0, 0, 0, 0, 0, 0xFF, 0xE0};  // mov rax, address; jmp rax
    std::memcpy(jump + 2, &replacement, 8);
    unsigned char* page = function - reinterpret_cast<u64>(function) % 4096;
    if (mprotect(page, function + sizeof jump - page, PROT_READ | PROT_WRITE | PROT_EXEC)) return -1;
    std::memcpy(function, jump, sizeof jump);
    return 0;
}

// The runtime. CuPy links its own copy statically, so mock_NAME replaces NAME by `redirect`.

int mock_cudaDriverGetVersion(int* version) { return *version = 13000, SUCCESS; }
int mock_cudaGetLastError() { return SUCCESS; }
int mock_cudaGetDeviceCount(int* count) { return *count = DEVICES, SUCCESS; }
int mock_cudaGetDevice(int* device) { return *device = current, SUCCESS; }
int mock_cudaSetDevice(int device) { return device < DEVICES ? (current = device, SUCCESS) : INVALID_DEVICE; }
int mock_cudaDeviceCanAccessPeer(int* can, int, int) { return *can = 0, SUCCESS; }

int mock_cudaDeviceGetAttribute(int* value, int attribute, int) {
    std::map<int, int> known = {{MOST_THREADS, 1024}, {SHARED_BYTES, 48 << 10},
                                {WARP_SIZE, 32},      {MULTIPROCESSORS, int(meter.multiprocessors)},
                                {MAJOR, 8},           {MINOR, 0}};
    return *value = known[attribute], SUCCESS;
}

int mock_cudaGetDeviceProperties_v2(Properties* properties, int) {
    *properties = {"Mock device", {}, size_t(meter.capacity), {}, 8, 0};
    reinterpret_cast<int*>(properties->limits)[3] = 32;  // the warp size
    return SUCCESS;
}

int mock_cudaGetDeviceProperties(Properties* properties, int device) {  // its name in CUDA 13
    return mock_cudaGetDeviceProperties_v2(properties, device);
}

int mock_cudaMemGetInfo(size_t* available, size_t* total) {
    *total = meter.capacity;
    *available = std::max(meter.capacity - meter.held, 0l);
    return SUCCESS;
}

int mock_cudaMalloc(char** address, size_t bytes) {
    std::lock_guard guard(lock);
    Stopwatch stopwatch;
    if (meter.held + long(bytes) > meter.capacity) return OUT_OF_MEMORY;
    *address = static_cast<char*>(std::memset(aligned(bytes), 0xA5, bytes));
    allocations[*address] = {bytes, current};
    meter.held += bytes;
    meter.peak = std::max(meter.peak, meter.held);
    return SUCCESS;
}

int mock_cudaFree(char* address) {
    std::lock_guard guard(lock);
    Stopwatch stopwatch;
    if (auto freed = allocations.extract(address)) meter.held -= freed.mapped().bytes;
    return std::free(address), SUCCESS;
}

int mock_cudaHostAlloc(void** address, size_t bytes, u32) { return *address = aligned(bytes), SUCCESS; }
int mock_cudaFreeHost(void* address) { return std::free(address), SUCCESS; }

int mock_cudaMemcpy(void* to, const void* from, size_t bytes) {
    std::lock_guard guard(lock);
    Stopwatch stopwatch;
    bool to_device = owner(to) >= 0, from_device = owner(from) >= 0;
    if (to_device && !from_device) meter.bytes_up += bytes;
    if (from_device && !to_device) meter.bytes_down += bytes, meter.read_backs++;
    return std::memmove(to, from, bytes), SUCCESS;
}
int mock_cudaMemcpyAsync(void* to, const void* from, size_t bytes) { return mock_cudaMemcpy(to, from, bytes); }
int mock_cudaMemcpyPeer(void* to, int, const void* from, int, size_t bytes) { return mock_cudaMemcpy(to, from, bytes); }
int mock_cudaMemcpyPeerAsync(void* to, int, const void* from, int, size_t bytes) {
    return mock_cudaMemcpy(to, from, bytes);
}
int mock_cudaMemset(void* to, int byte, size_t bytes) {
    Stopwatch stopwatch;
    return std::memset(to, byte, bytes), SUCCESS;
}
int mock_cudaMemsetAsync(void* to, int byte, size_t bytes) { return mock_cudaMemset(to, byte, bytes); }

int mock_cudaPointerGetAttributes(PointerAttributes* attributes, const void* address) {
    std::lock_guard guard(lock);
    int device = owner(address);
    *attributes = device < 0 ? PointerAttributes{0, -2} : PointerAttributes{2, device, address};
    return SUCCESS;
}

int mock_cudaDeviceSynchronize() { return SUCCESS; }
int mock_cudaStreamSynchronize() { return SUCCESS; }
int mock_cudaStreamIsCapturing(void*, int* status) { return *status = 0, SUCCESS; }
int mock_cudaEventCreateWithFlags(void** event) { return *event = &meter, SUCCESS; }
int mock_cudaEventRecord() { return SUCCESS; }
int mock_cudaEventQuery() { return SUCCESS; }
int mock_cudaEventSynchronize() { return SUCCESS; }
int mock_cudaEventElapsedTime(float* milliseconds) { return *milliseconds = 0, SUCCESS; }
int mock_cudaEventElapsedTime_v2(float* milliseconds) { return mock_cudaEventElapsedTime(milliseconds); }
int mock_cudaEventDestroy() { return SUCCESS; }

// The driver. CuPy looks these up in libcuda.so.1, which is this library's name.

int cuGetProcAddress_v2(const char* name, void** address, int, unsigned long, int* status) {
    static void* self = dlopen("libcuda.so.1", RTLD_NOW | RTLD_NOLOAD);
    *address = dlsym(self, name);
    if (status) *status = !*address;
    return SUCCESS;
}

int cuGetErrorName(int, const char** name) { return *name = "CUDA_ERROR", SUCCESS; }

int cuGetErrorString(int status, const char** text) {
    static const std::map<int, const char*> known = {
        {INVALID_IMAGE, "the PTX cannot be translated"},
        {INVALID_HANDLE, "the kernel was loaded on another device"},
        {ILLEGAL_ADDRESS, "an argument lies on another device"},
        {MISALIGNED_ADDRESS, "misaligned address"},
        {LAUNCH_FAILED, "the kernel trapped, or its threads wait for ever"},
        {NOT_SUPPORTED, "atomic sums of floats do not repeat bit for bit"},
    };
    return *text = known.count(status) ? known.at(status) : "invalid call", SUCCESS;
}

int cuDriverGetVersion(int* version) { return mock_cudaDriverGetVersion(version); }
int cuCtxGetCurrent(void** context) { return *context = &meter, SUCCESS; }
int cuCtxGetDevice(int* device) { return mock_cudaGetDevice(device); }
int cuFuncGetAttribute(int* value, int attribute, void*) { return *value = attribute == 0 ? 1024 : 0, SUCCESS; }
int cuModuleUnload(Module* module) { return delete module, SUCCESS; }

int cuModuleLoadData(Module** module, const char* ptx) {
    long number = load_module(ptx);
    meter.modules++;
    return number ? (*module = new Module{number, current}, SUCCESS) : INVALID_IMAGE;
}

int cuModuleGetFunction(Function** function, Module* module, const char* name) {
    const Kernel* kernel = find_kernel(module->number, name);
    return kernel ? (*function = new Function{kernel, module->device}, SUCCESS) : NOT_FOUND;
}

int cuLaunchKernel(Function* function, u32 blocks, u32 blocks_y, u32 blocks_z, u32 width, u32 width_y, u32 width_z,
                   u32 dynamic_shared, void*, void** arguments, void**) {
    if (meter.is_idle) return SUCCESS;
    std::lock_guard guard(lock);
    const Kernel& kernel = *function->kernel;
    if (!blocks || !width || width > 1024 || blocks_y * blocks_z * width_y * width_z != 1) return INVALID_VALUE;
    if (function->device != current) return INVALID_HANDLE;
    for (u32 k = 0; k < kernel.parameters; k++) {
        int device = kernel.parameter_bytes[k] < 8 ? -1 : owner(*static_cast<void**>(arguments[k]));
        if (device >= 0 && device != current) return ILLEGAL_ADDRESS;
    }
    meter.launches++;
    Stopwatch stopwatch;
    switch (grid.run(kernel, blocks, width, dynamic_shared, arguments)) {
        case DONE:
            return SUCCESS;
        case MISALIGNED:
            return MISALIGNED_ADDRESS;
        case UNORDERED_SUM:
            return NOT_SUPPORTED;
        default:
            return LAUNCH_FAILED;
    }
}
}
