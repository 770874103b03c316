// Where an MPC is to come to rest: which limits give way, and what spare inputs are used for.
//
// It is the controller's own QP, with one move and one sample: the end of the horizon.
#pragma once

#include "kernels/predictive/planner.hpp"

namespace dpc {

class SteadyState {
 public:
  SteadyState(const RowKernels& kernels, size_t inputs, size_t outputs);

  // Widens each limit of `problem` to what those of higher priority leave possible.
  void widen_limits(MoveProblem& problem, const double* previous);
  // Sets the targets of `problem` to the inputs nearest `targets`, or cheapest, that meet its
  // limits and the set-points.
  void aim_inputs(MoveProblem& problem, const double* previous, const double* setpoints,
                  const double* targets, const double* costs);

  template <class Visit>
  void settings(Visit visit) {
    visit("limit_priority", priority_);
    visit("levels", levels);
  }
  template <class Visit>
  void results(Visit visit) {
    visit("end_gain", gain);
  }

  Buffer<double> gain;    // (outputs, inputs)
  Buffer<double> levels;  // the priorities of the limited outputs, from the highest; then NaN

 private:
  void start(const MoveProblem& problem, const double* previous);
  const double* solve(const double* setpoints);

  Planner planner_;
  Buffer<double> priority_, held_, change_;
};

}  // namespace dpc
