#include <pybind11/stl.h>

#include "bindings/arrays.hpp"
#include "kernels/process/drift.hpp"
#include "kernels/process/path.hpp"
#include "kernels/process/sampling.hpp"

namespace dpc {
namespace {

Array<> sampled_path(const Array<>& system, double fraction) {
  const size_t order = length(system);
  Array<> sampled({order, order + 2});
  sample_path(reading(system, {order, order + 1}), order, fraction, sampled.mutable_data());
  return sampled;
}

// The (2, samples) states. Each stretch between two `edges` starts from its row of `starts`, and
// the inputs before the first edge are the first stretch's past.
Array<> path_states(const Array<>& rows, size_t delay, const Array<>& u,
                    const Array<int64_t>& edges, const Array<>& starts) {
  const size_t count = length(u), stretches = length(starts);
  const double *inputs = reading(u, {count}), *start = reading(starts, {stretches, 2});
  const int64_t *edge = reading(edges, {stretches + 1}), *last = edge + stretches;
  require(*edge >= 0 && size_t(*last) == count && std::is_sorted(edge, last + 1),
          "the edges must rise to the last sample");
  const double* c = reading(rows, {2, 4});
  const SampledPath path{{{c[0], c[1], c[2], c[3]}, {c[4], c[5], c[6], c[7]}}, delay};
  const size_t samples = count - *edge;
  Array<> states({size_t(2), samples});
  for (size_t i = 0; i < stretches; ++i) {
    const size_t oldest = i ? edge[i] : 0;
    double* first = states.mutable_data() + (edge[i] - *edge);
    run_path(path, inputs + oldest, edge[i] - oldest, edge[i + 1] - oldest, start + 2 * i, first,
             first + samples);
  }
  return states;
}

double whiten_table(double time_constant, double variance, const Array<>& steps, Array<>& table,
                    std::optional<Array<>>& estimates) {
  const size_t count = length(steps), signals = length(table);
  return whiten({time_constant, variance}, reading(steps, {count}), count, signals,
                writing(table, {signals, count}),
                estimates ? writing(*estimates, {count}) : nullptr);
}

}  // namespace

void bind_process(py::module_& module) {
  module.def("sample_path", &sampled_path);
  module.def("path_states", &path_states);
  module.def("whiten", &whiten_table, py::arg("time_constant"), py::arg("variance"),
             py::arg("steps"), py::arg("table").noconvert(), py::arg("estimates").noconvert());
}

}  // namespace dpc
