#include <pybind11/stl.h>

#include <tuple>

#include "bindings/arrays.hpp"
#include "kernels/experiment/design_solver.hpp"

namespace dpc {
namespace {

// terms, weight, parts and rows, as in a DesignBlock.
using Block = std::tuple<Array<>, double, Array<>, Array<int64_t>>;

bool solve(const std::vector<Block>& blocks, const Array<>& limits, size_t log_weights,
           double power, double tolerance, size_t most_steps, Array<>& variables) {
  const size_t count = length(variables), n_limits = length(limits);
  require(log_weights < count, "there is nothing to design");
  DesignProblem problem{
      count - log_weights, log_weights, {}, n_limits, reading(limits, {n_limits, count}), power};
  for (const auto& [terms, weight, parts, rows] : blocks) {
    const size_t size = length(terms), directions = length(parts);
    require(size > 0, "a block is empty");
    const DesignBlock block{size,

                            reading(terms, {size, size, problem.linear}),
                            weight,
                            directions,
                            reading(parts, {directions, std::max<size_t>(log_weights, 1), size}),
                            reading(rows, {directions})};
    for (size_t k = 0; k < directions && log_weights > 0; ++k) {
      require(size_t(block.rows[k]) < log_weights, "a direction's row has no weight");
    }
    problem.blocks.push_back(block);
  }
  double* point = writing(variables, {count});
  py::gil_scoped_release release;
  return solve_design(problem, tolerance, most_steps, point);
}

}  // namespace

void bind_experiment(py::module_& module) {
  module.def("solve_design", &solve, py::arg("blocks"), py::arg("limits"), py::arg("log_weights"),
             py::arg("power"), py::arg("tolerance"), py::arg("most_steps"),
             py::arg("variables").noconvert());
}

}  // namespace dpc
