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

// Each row of these tables holds the fields of an InputTuning or an OutputTuning.
void retune(Planner& planner, const Array<>& input_table, const Array<>& output_table) {
  MoveProblem& problem = planner.problem;
  const double* row = reading(input_table, {problem.inputs.size(), 8});
  for (InputTuning& input : problem.inputs) {
    require(row[2] <= row[3] && row[4] >= 0, "the limits are crossed");
    input = {row[0], row[1], row[2], row[3], row[4], row[5], row[6], row[7]};
    row += 8;
  }
  row = reading(output_table, {problem.outputs.size(), 5});
  for (OutputTuning& output : problem.outputs) {
    output = {row[0], row[1], row[2], row[3], row[4]};
    row += 5;
  }
}

std::unique_ptr<Planner> make_planner(const Array<int64_t>& blocks, const Array<>& input_table,
                                      const Array<>& output_table, const Array<bool>& is_limited,
                                      double penalty) {
  const size_t horizon = length(is_limited), moves = length(blocks);
  const size_t inputs = length(input_table), outputs = length(output_table);
  const int64_t* block = reading(blocks, {moves});
  const bool* limited = reading(is_limited, {horizon, outputs});
  require(moves > 0 && inputs > 0, "there is nothing to move");
  require(*std::min_element(block, block + moves) > 0, "a block has no samples");
  auto planner = std::make_unique<Planner>(
      MoveProblem(horizon, std::vector<size_t>(block, block + moves),
                  std::vector<InputTuning>(inputs), std::vector<OutputTuning>(outputs),
                  std::vector<bool>(limited, limited + horizon * outputs), penalty));
  retune(*planner, input_table, output_table);
  return planner;
}

bool build(Planner& planner, const Array<>& predicted, const Array<>& sensitivity,
           const Array<>& offset, const Array<>& setpoint, const Array<>& previous, bool zones) {
  MoveProblem& problem = planner.problem;
  const size_t inputs = problem.inputs.size(), outputs = problem.outputs.size();
  const size_t preview = length(setpoint);
  require(preview > 0, "the set-point is empty");
  return problem.build(reading(predicted, {problem.horizon, outputs}),
                       reading(sensitivity, {problem.horizon, outputs, problem.moves, inputs}),
                       reading(offset, {outputs}), reading(setpoint, {preview, outputs}), preview,
                       reading(previous, {inputs}), zones);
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
      .def("retune", &retune)
      .def("build", &build)
      .def("refine", &refine, py::arg("sides").noconvert(), py::arg("corrections"),
           py::arg("x").noconvert())
      .def("first_input", &first_input)
      .def("arrays", &arrays);
}

}  // namespace dpc
