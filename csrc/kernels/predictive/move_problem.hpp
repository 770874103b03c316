// One step of predictive control as a QP in the scaled moves x, a step's inputs after another's.
//
// With the free response F and its sensitivities G, the outputs are F + G x and the cost is
//
//   ½ |F + G x - set-point|²_Q + ½ |x|²_R + the penalty on outputs beyond their limits
//     + for each sample, ½ target_weight (input - target)² + price × input.
//
// A move is spread evenly over its block of samples. So it may be that many times as large as one
// sample's, and costs what its parts do. The first block is one sample.
//
// The rows are the moves, the inputs after each move but the first (whose limits fold into the
// move's), and then the predicted samples at which each output is limited.
#pragma once

#include "kernels/predictive/active_set.hpp"

namespace dpc {

// In engineering units, but for the weights and the price.
struct InputTuning {
  double span, weight, lower, upper, largest_move;
  double target_weight = 0, target = 0, price = 0;
};
struct OutputTuning {
  double span, weight, lower, upper;
  double limit_scale = 1;  // multiplies a violation before the penalty does
};

class MoveProblem {
 public:
  // `is_limited` is (horizon, outputs). The tunings may be changed between builds.
  MoveProblem(size_t horizon, std::vector<size_t> blocks, std::vector<InputTuning> inputs,
              std::vector<OutputTuning> outputs, std::vector<bool> is_limited, double penalty);

  // `predicted` (horizon, outputs) and `sensitivity` (horizon, outputs, moves, inputs) come from
  // holding `previous`, clipped to its limits. The last of the `preview` rows of `setpoint` holds
  // on. With `zones`, NaN there is no set-point. False when the problem is not finite.
  bool build(const double* predicted, const double* sensitivity, const double* offset,
             const double* setpoint, size_t preview, const double* previous, bool zones = false);

  // The input that the first of the moves `x` leads to, within its limits to the last bit.
  void first_input(const double* x, const double* previous, double* u) const;

  const size_t horizon, moves;
  const std::vector<size_t> blocks;
  std::vector<InputTuning> inputs;
  std::vector<OutputTuning> outputs;
  SoftQp qp;

 private:
  void bound_inputs(const double* previous);
  void add_input_costs(const double* previous);

  const std::vector<bool> is_limited_;
  std::vector<double> scaled_row_;
};

}  // namespace dpc
