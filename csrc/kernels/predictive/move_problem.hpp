// One step of predictive control as a QP in the scaled moves x, a step's inputs after another's.
//
// With the free response F and its sensitivities G, the outputs are F + G x and the cost is
//
//   ½ |F + G x - set-point|²_Q + ½ |x|²_R + the penalty on outputs beyond their limits.
//
// Its rows are the moves, the inputs after each move but the first (whose limits fold into the
// move's), and then every predicted sample of each output that has a limit.
#pragma once

#include "kernels/predictive/active_set.hpp"

namespace dpc {

// In engineering units, but for the weight.
struct InputTuning {
  double span, weight, lower, upper, largest_move;
};
struct OutputTuning {
  double span, weight, lower, upper;
};

class MoveProblem {
 public:
  MoveProblem(size_t horizon, size_t moves, std::vector<InputTuning> inputs,
              std::vector<OutputTuning> outputs, double penalty);

  // `predicted` (horizon, outputs) and `sensitivity` (horizon, outputs, moves, inputs) come from
  // holding `previous`, clipped to its limits. The last of the `preview` rows of `setpoint` holds
  // on. False when the problem is not finite.
  bool build(const double* predicted, const double* sensitivity, const double* offset,
             const double* setpoint, size_t preview, const double* previous);

  // The input that the first of the moves `x` leads to, within its limits to the last bit.
  void first_input(const double* x, const double* previous, double* u) const;

  const size_t horizon, moves;
  const std::vector<InputTuning> inputs;
  const std::vector<OutputTuning> outputs;
  SoftQp qp;

 private:
  void bound_inputs(const double* previous);

  std::vector<double> scaled_row_;
};

}  // namespace dpc
