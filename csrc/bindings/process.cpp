#include <pybind11/stl.h>

#include "bindings/arrays.hpp"
#include "kernels/process/drift.hpp"
#include "kernels/process/path.hpp"
#include "kernels/process/sampling.hpp"
#include "kernels/process/valve.hpp"

namespace dpc {
namespace {

Array<> sampled_path(const Array<>& system, double fraction) {
  const size_t order = length(system);
  Array<> sampled({order, order + 2});
  sample_path(reading(system, {order, order + 1}), order, fraction, sampled.mutable_data());
  return sampled;
}

SampledPath path_of(const Array<>& rows, size_t delay) {
  const double* c = reading(rows, {2, 4});
  return {{{c[0], c[1], c[2], c[3]}, {c[4], c[5], c[6], c[7]}}, delay};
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
  const SampledPath path = path_of(rows, delay);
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

// The (columns, readings) table, with each stretch between two `edges` run from rest.
Array<> columns_of_path(const Array<>& rows, size_t delay, std::array<bool, 4> kinds,
                        const Array<>& u, const Array<int64_t>& edges,
                        const Array<int64_t>& readings) {
  const size_t samples = length(u), count = length(readings), n_edges = length(edges);
  const int64_t *edge = reading(edges, {n_edges}), *read = reading(readings, {count}),
                *end = read + count;
  require(n_edges > 1 && *edge == 0 && size_t(edge[n_edges - 1]) == samples &&
              std::is_sorted(edge, edge + n_edges),
          "the edges must rise to the last sample");
  require(count && *read >= 0 && size_t(end[-1]) < samples &&
              std::adjacent_find(read, end, std::greater_equal<>()) == end,
          "the readings must rise within the samples");
  const PathColumns columns{kinds[0], kinds[1], kinds[2], kinds[3]};
  const double* inputs = reading(u, {samples});
  Array<> table({columns.count(), count});
  for (const int64_t* own = read; own < end; ++edge) {
    const int64_t* next = std::lower_bound(own, end, edge[1]);
    path_columns(path_of(rows, delay), columns, inputs + *edge, *edge, own, next - own,
                 table.mutable_data() + (own - read), count);
    own = next;
  }
  return table;
}

double whiten_table(double time_constant, double variance, const Array<>& steps, Array<>& table,
                    std::optional<Array<>>& estimates) {
  const size_t count = length(steps), signals = length(table);
  return whiten({time_constant, variance}, reading(steps, {count}), count, signals,
                writing(table, {signals, count}),
                estimates ? writing(*estimates, {count}) : nullptr);
}

// `valves` has a row for each, with the fields of a Valve.
Array<> valve_positions(const Array<>& command, const Array<>& valves, size_t block) {
  require(block > 0, "a block needs a sample");
  const size_t count = length(command) / block, n_valves = length(valves);
  const double *asked = reading(command, {length(command)}), *v = reading(valves, {n_valves, 2});
  Array<> positions({n_valves, count});
  for (size_t i = 0; i < n_valves; ++i, v += 2)
    run_valve({v[0], v[1]}, asked, count, block, positions.mutable_data() + i * count);
  return positions;
}

}  // namespace

void bind_process(py::module_& module) {
  module.def("sample_path", &sampled_path);
  module.def("path_states", &path_states);
  module.def("path_columns", &columns_of_path);
  module.def("valve_positions", &valve_positions);
  module.def("whiten", &whiten_table, py::arg("time_constant"), py::arg("variance"),
             py::arg("steps"), py::arg("table").noconvert(), py::arg("estimates").noconvert());
}

}  // namespace dpc
