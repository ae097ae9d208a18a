// How the binding finds and calls the kernels, which are compiled once for each instruction set.
#pragma once

// One kernel argument.
union Word {
    void* pointer;
    long long integer;
    double real;
};

struct Kernel {
    const char* name;
    // Two letters for each parameter: 'v' (value), 'r' (read-only array) or 'w' (writable array),
    // then the type, as in Python's struct module.
    const char* parameters;
    void (*run)(long long task, long long tasks, const Word* arguments);
};

// Each table ends with a null name.
namespace baseline {
const Kernel* kernels();
}
namespace avx2 {
const Kernel* kernels();
}
namespace avx512 {
const Kernel* kernels();
}
