#include <pybind11/stl.h>

#include <cstdlib>

#include "bindings/arrays.hpp"
#include "simd/dispatch.hpp"

PYBIND11_MODULE(_core, module) {
  using namespace dpc;
  module.doc() = "The compiled kernels of dpcfast. Private: use the classes built on them.";

  if (const char* forced = std::getenv("DPCFAST_SIMD"); forced && *forced) select_kernels(forced);
  module.def("instruction_set", [] { return active_kernels().name; });
  module.def("select_instruction_set", &select_kernels);
  module.def("supported_instruction_sets", [] {
    std::vector<std::string> names;
    for (const KernelTable* table : supported_kernels()) names.emplace_back(table->name);
    return names;
  });
  // Every step checks its arrays, and NumPy takes two passes and a temporary to do it.
  module.def("is_within", [](const Array<>& values, double largest) {
    return active_kernels().is_within(values.data(), values.size(), largest);
  });

  bind_control(module);
  bind_experiment(module);
  bind_export(module);
  bind_ic(module);
  bind_linear(module);
  bind_process(module);
  bind_narmax_selection(module);
  bind_narmax_running(module);
  bind_neural(module);
  bind_esn(module);
  bind_reading(module);
  bind_rls(module);
  bind_inverse(module);
  bind_stepping(module);
  bind_predictive(module);
}
