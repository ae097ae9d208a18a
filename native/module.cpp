// The Python binding: one checked way to launch any kernel, with the GIL released.

#include <nanobind/nanobind.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/string_view.h>
#include <nanobind/stl/vector.h>

#include <algorithm>
#include <cstring>
#include <deque>
#include <unordered_map>

#include "pool.h"

namespace nb = nanobind;

namespace {

// The instruction sets that this processor runs, best first.
std::vector<std::string> instruction_sets() {
    std::vector<std::string> names;
#ifdef X86_BUILDS
    if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl") &&
        __builtin_cpu_supports("avx512bw"))
        names.push_back("avx512");
    if (__builtin_cpu_supports("avx2")) names.push_back("avx2");
#endif
    names.push_back("baseline");
    return names;
}

const Kernel* table_for(const std::string& name) {
    std::vector<std::string> names = instruction_sets();
    if (std::find(names.begin(), names.end(), name) == names.end())
        throw nb::value_error(("this processor cannot run " + name).c_str());
#ifdef X86_BUILDS
    if (name == "avx512") return avx512::kernels();
    if (name == "avx2") return avx2::kernels();
#endif
    return baseline::kernels();
}

// A launch's arguments. The arrays stay borrowed until it ends.
class Arguments {
  public:
    static constexpr size_t MOST = 36;
    Word words[MOST];

    ~Arguments() {
        while (borrowed_) PyBuffer_Release(&views_[--borrowed_]);
    }

    bool convert(size_t k, char access, char type, nb::handle given) {
        if (access == 'v')
            return type == 'q' ? nb::try_cast(given, words[k].integer) : nb::try_cast(given, words[k].real);
        words[k].pointer = nullptr;
        if (given.is_none()) return true;
        Py_buffer& view = views_[borrowed_];
        int flags = PyBUF_C_CONTIGUOUS | PyBUF_FORMAT | (access == 'w' ? PyBUF_WRITABLE : 0);
        if (PyObject_GetBuffer(given.ptr(), &view, flags)) return PyErr_Clear(), false;
        borrowed_++;
        words[k].pointer = view.buf;
        char found = view.format[0];
        if (found == 'l') found = view.itemsize == 8 ? 'q' : 'i';
        if (found == 'L' && view.itemsize == 4) found = 'I';
        return found == type && !view.format[1];
    }

  private:
    Py_buffer views_[MOST];
    size_t borrowed_ = 0;
};

// A kernel with its checked arguments.
struct Bound {
    const Kernel& kernel;
    long long tasks;
    Arguments arguments;

    Bound(const Kernel& kernel, long long tasks, const nb::tuple& given) : kernel(kernel), tasks(tasks) {
        if (tasks < 1 || given.size() > Arguments::MOST || given.size() != std::strlen(kernel.parameters) / 2)
            throw nb::type_error((std::string(kernel.name) + ": wrong number of arguments or tasks").c_str());
        for (size_t k = 0; k < given.size(); k++)
            if (!arguments.convert(k, kernel.parameters[2 * k], kernel.parameters[2 * k + 1], given[k]))
                throw nb::type_error((std::string(kernel.name) + ": unfit argument " + std::to_string(k)).c_str());
    }
};

class Launcher {
  public:
    Launcher(long long threads, const std::string& instructions) : pool_(threads) {
        for (const Kernel* kernel = table_for(instructions); kernel->name; kernel++) kernels_[kernel->name] = kernel;
    }

    void launch(std::string_view name, long long tasks, const nb::tuple& given) {
        Bound bound(*kernels_.at(name), tasks, given);
        nb::gil_scoped_release released;
        pool_.run(bound.kernel, tasks, bound.arguments.words);
    }

    // Repeat a step, given as (name, most tasks, arguments) for each launch, while it has columns: those from
    // state[0] to state[1], of a matrix with these offsets. Each task gets about `task_size` columns and entries.
    // After a while it returns in any case, so that Python sees Ctrl-C.
    void repeat(const nb::list& launches, nb::handle state, nb::handle start, long long task_size) {
        std::deque<Bound> step;
        for (nb::handle each : launches)
            step.emplace_back(*kernels_.at(nb::cast<std::string_view>(each[0])), nb::cast<long long>(each[1]),
                              nb::cast<nb::tuple>(each[2]));
        Arguments steering;
        if (!steering.convert(0, 'w', 'q', state) || !steering.convert(1, 'r', 'q', start))
            throw nb::type_error("repeat: unfit state or offsets");
        auto range = (const long long*)steering.words[0].pointer, offset = (const long long*)steering.words[1].pointer;

        nb::gil_scoped_release released;
        auto deadline = std::chrono::steady_clock::now() + std::chrono::milliseconds(100);
        while (range[0] < range[1] && std::chrono::steady_clock::now() < deadline) {
            long long tasks = (range[1] - range[0] + offset[range[1]] - offset[range[0]]) / task_size;
            for (Bound& each : step) pool_.run(each.kernel, std::clamp(tasks, 1ll, each.tasks), each.arguments.words);
        }
    }

    void close() { pool_.close(); }

  private:
    Pool pool_;
    std::unordered_map<std::string_view, const Kernel*> kernels_;
};

}  // namespace

NB_MODULE(_gpudisc_native, module) {
    nb::set_leak_warnings(false);  // Python may keep a cached launcher to the very end, which is no leak
    module.attr("source_digest") = SOURCE_DIGEST;
    module.def("instruction_sets", instruction_sets);
    nb::class_<Launcher>(module, "Launcher")
        .def(nb::init<long long, const std::string&>())
        .def("launch", &Launcher::launch)
        .def("repeat", &Launcher::repeat)
        .def("close", &Launcher::close);
}
