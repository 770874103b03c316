// The moves about which an MPC linearises a nonlinear model, and the check of the QP's moves on
// that model. All moves are in spans, as the QP's are.
#pragma once

#include "kernels/predictive/kalman.hpp"
#include "kernels/predictive/predictor.hpp"

namespace dpc {

class Guess {
 public:
  Guess(Loop& loop, Kalman& filter, Predictor& predictor, MoveProblem& problem,
        const Buffer<InputTuning>& inputs, const Buffer<OutputTuning>& outputs);

  void follow_last_plan();
  // Tries one input at one level within its `tested` range. `turn` counts through them all.
  void look_further(size_t turn, const Buffer<double>& tested, const Buffer<char>& in_service,
                    Preview setpoints);
  // The model's inputs over the horizon.
  const double* plan() { return plan_along(moves_.data()); }
  // Makes the problem's prediction along `plan` one from the inputs held, as the QP needs it.
  void refer_to_held_inputs(const double* sensitivity, Preview setpoints);
  void shorten(double* moves, Preview setpoints);

 private:
  const double* plan_along(const double* moves);
  double miss(const double* y, Preview setpoints, size_t first) const;
  double miss_along(const double* moves, Preview setpoints, size_t first);

  Loop& loop_;
  Kalman& filter_;
  Predictor& predictor_;
  MoveProblem& problem_;
  const Buffer<InputTuning>& inputs_;
  const Buffer<OutputTuning>& outputs_;
  const size_t m_, p_;
  Buffer<double> moves_, other_moves_, disturbed_, y_;
  double own_miss_ = 0;
};

}  // namespace dpc
