// From a linearised prediction to the best moves.
#pragma once

#include "kernels/predictive/active_set.hpp"
#include "kernels/predictive/host.hpp"
#include "kernels/predictive/move_problem.hpp"

namespace dpc {

class Planner {
 public:
  Planner(const RowKernels& kernels, MoveProblem built);
  Planner(const Planner&) = delete;

  // Does now what the first step would, for a constant G.
  void prepare(const double* sensitivity);
  // With kOk or kIterationLimit, the solver's x is within the hard limits.
  Status solve(Preview setpoints, const double* previous, Host& host);

  template <class Visit>
  void settings(Visit visit) {
    problem.settings(visit);
    visit("max_iterations", max_iterations);
    visit("cycling_iterations", cycling_iterations);
  }
  template <class Visit>
  void state(Visit visit) {
    solver.state(visit);
  }
  template <class Visit>
  void results(Visit visit) {
    problem.results(visit), solver.results(visit);
  }

  MoveProblem problem;
  ActiveSet solver;
  // The user's bound, or 0. A general solver's work has none, so it is then never called.
  size_t max_iterations = 0;
  size_t cycling_iterations;  // after which the solver is taken to cycle
};

}  // namespace dpc
