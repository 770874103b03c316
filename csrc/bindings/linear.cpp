#include "bindings/arrays.hpp"
#include "simd/aligned.hpp"
#include "simd/dispatch.hpp"

namespace dpc {
namespace {

void run_linear(const Array<>& matrix, Array<>& states, Array<>& rows) {
  const KernelTable& kernels = active_kernels();
  const size_t order = length(matrix), count = length(states), steps = length(rows);
  const size_t padded = round_up(order, kernels.lanes);
  const double* entries = reading(matrix, {order, order});
  double* x = writing(states, {count, order});
  double* table = writing(rows, {steps, count, order});

  // It only grows, so that a control step allocates nothing here.
  thread_local Aligned<double> memory;
  memory.assign((order + 2 * count) * padded, 0.0);
  double* live = memory.data() + order * padded;
  for (size_t j = 0; j < order; ++j) std::copy_n(entries + j * order, order, &memory[j * padded]);
  for (size_t i = 0; i < count; ++i) std::copy_n(x + i * order, order, live + i * padded);

  const ReleaseIfLong release(steps);
  kernels.linear_run({order, padded, count, memory.data()}, steps, table, live,
                     live + count * padded);
  for (size_t i = 0; i < count; ++i) std::copy_n(live + i * padded, order, x + i * order);
}

}  // namespace

void bind_linear(py::module_& module) {
  module.def("run_linear", &run_linear, py::arg("matrix"), py::arg("states").noconvert(),
             py::arg("rows").noconvert());
}

}  // namespace dpc
