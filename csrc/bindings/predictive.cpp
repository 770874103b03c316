#include "kernels/predictive/move_problem.hpp"

#include <memory>

#include "bindings/arrays.hpp"

namespace dpc {
namespace {

struct Planner {
  explicit Planner(MoveProblem built)
      : problem(std::move(built)), active_set(problem.qp.variables) {}

  MoveProblem problem;
  ActiveSet active_set;
};

// Each row of the tables holds the fields of an InputTuning or an OutputTuning.
std::unique_ptr<Planner> make_planner(uint16_t horizon, uint16_t moves, const Array<>& input_table,
                                      const Array<>& output_table, double penalty) {
  std::vector<InputTuning> inputs(length(input_table));
  std::vector<OutputTuning> outputs(length(output_table));
  require(moves > 0 && !inputs.empty(), "there is nothing to move");
  const double* row = reading(input_table, {inputs.size(), 5});
  for (InputTuning& input : inputs) {
    input = {row[0], row[1], row[2], row[3], row[4]};
    require(input.lower <= input.upper && input.largest_move >= 0, "the limits are crossed");
    row += 5;
  }
  row = reading(output_table, {outputs.size(), 4});
  for (OutputTuning& output : outputs) {
    output = {row[0], row[1], row[2], row[3]};
    row += 4;
  }
  return std::make_unique<Planner>(MoveProblem(horizon, moves, inputs, outputs, penalty));
}

bool build(Planner& planner, const Array<>& predicted, const Array<>& sensitivity,
           const Array<>& offset, const Array<>& setpoint, const Array<>& previous) {
  MoveProblem& problem = planner.problem;
  const size_t inputs = problem.inputs.size(), outputs = problem.outputs.size();
  const size_t preview = length(setpoint);
  require(preview > 0, "the set-point is empty");
  return problem.build(reading(predicted, {problem.horizon, outputs}),
                       reading(sensitivity, {problem.horizon, outputs, problem.moves, inputs}),
                       reading(offset, {outputs}), reading(setpoint, {preview, outputs}), preview,
                       reading(previous, {inputs}));
}

bool refine(Planner& planner, Array<int8_t>& sides, size_t corrections, Array<>& x) {
  const SoftQp& qp = planner.problem.qp;
  double* solution = writing(x, {qp.variables});
  const bool optimal = planner.active_set.refine(qp, writing(sides, {qp.rows}), corrections);
  if (optimal) std::copy_n(planner.active_set.solution().data(), qp.variables, solution);
  return optimal;
}

Array<> first_input(const Planner& planner, const Array<>& x, const Array<>& previous) {
  const MoveProblem& problem = planner.problem;
  Array<> u(problem.inputs.size());
  problem.first_input(reading(x, {problem.qp.variables}),
                      reading(previous, {problem.inputs.size()}), u.mutable_data());
  return u;
}

// Views of H, q, A, lower and upper, which each build rewrites.
py::tuple arrays(py::handle owner) {
  const SoftQp& qp = owner.cast<const Planner&>().problem.qp;
  const auto view = [&](std::vector<size_t> shape, const std::vector<double>& values) {
    return Array<>(shape, values.data(), owner);
  };
  return py::make_tuple(view({qp.variables, qp.variables}, qp.hessian),
                        view({qp.variables}, qp.gradient), view({qp.rows, qp.variables}, qp.matrix),
                        view({qp.rows}, qp.lower), view({qp.rows}, qp.upper));
}

}  // namespace

void bind_predictive(py::module_& module) {
  py::class_<Planner>(module, "MoveProblem")
      .def(py::init(&make_planner))
      .def("build", &build)
      .def("refine", &refine, py::arg("sides").noconvert(), py::arg("corrections"),
           py::arg("x").noconvert())
      .def("first_input", &first_input)
      .def("arrays", &arrays);
}

}  // namespace dpc
