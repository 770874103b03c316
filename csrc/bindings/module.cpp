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

  bind_move_problem(module);
  bind_reservoir(module);
  bind_rls(module);
}
