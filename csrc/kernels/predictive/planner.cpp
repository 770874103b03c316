#include "kernels/predictive/planner.hpp"

namespace dpc {

Planner::Planner(const RowKernels& kernels, MoveProblem built)
    : problem(std::move(built)),
      solver(kernels, problem.qp),
      cycling_iterations(1000 + 20 * problem.qp.rows) {}

void Planner::prepare(const double* sensitivity) {
  problem.take_sensitivity(sensitivity);
  problem.weigh({nullptr, 0});
  solver.factorise();
}

Status Planner::solve(Preview setpoints, const double* previous, Host& host) {
  if (!problem.build(setpoints, previous)) return kModelFailed;
  const ActiveSet::Outcome outcome =
      solver.solve(max_iterations ? max_iterations : cycling_iterations);
  if (outcome == ActiveSet::kOptimal) return kOk;
  if (max_iterations && outcome == ActiveSet::kOutOfIterations) {
    problem.clip(solver.x.data());
    return kIterationLimit;
  }
  if (!max_iterations && host.rescue(*this)) return kOk;
  solver.forget(true);
  return kSolverFailed;
}

}  // namespace dpc
