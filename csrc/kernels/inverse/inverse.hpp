// Control by an inverse model that is learned online. Two states share a reservoir and a read-out
// θ:
//
//   the learner is driven by (y[k-δ], y[k]), and RLS moves θ · learner towards the applied u[k-δ];
//   the actor is driven by (y[k], set-point), and θ · actor, within the limits, is u[k].
//
// An observer can follow the learner's miss, u[k-δ] - θ · learner, and add it to the actor's
// output. Inside, each channel's range is mapped to [-1, 1].
#pragma once

#include <memory>
#include <vector>

#include "kernels/esn/reservoir_storage.hpp"
#include "kernels/rls/rls_state.hpp"

namespace dpc {

struct Range {
  double middle, half_width;
  double log_ratio = 0;  // ln(high / low) on a logarithmic scale, which is linear beyond its ends

  double scaled(double value) const;
  double unscaled(double value) const;
};

class InverseLoop {
 public:
  enum Status { kOk, kBadMeasurement, kBadSetpoint, kModelFailed, kManual };

  InverseLoop(std::shared_ptr<const PackedReservoir> reservoir, RlsState& rls, size_t delay,
              std::vector<Range> inputs, std::vector<Range> outputs, double fade,
              size_t exploration, double observer_gain);

  // Takes `u` for the input applied since the last step, and leaves the next one there.
  Status step(const double* y, const double* setpoint);

  // Learns from a log, in which NaN is a gap, but not from the first `washout` samples of each
  // stretch. Returns the number learned from. It leaves no past, and the actor where the learner
  // is.
  size_t replay(const double* u_log, const double* y_log, size_t samples, size_t washout);

  double* learner() { return states_.data() + kPanelRows; }
  double* actor() { return learner() + stride_; }

  const size_t units, delay;
  const std::vector<Range> inputs, outputs;
  std::vector<double> u, lower, upper, largest_move;
  std::vector<double> past_u, past_y;  // scaled, oldest first; NaN where there was no measurement
  std::vector<double> offset;          // from θ · actor to the input, fading after a hand-over
  std::vector<double> miss;            // the observer's estimate, scaled
  std::vector<double> dither;          // scaled; its last `exploring` rows are still to be added
  size_t exploring = 0;
  bool learning = true, manual = false;
  bool returning = false;  // the next input is to be the present one

 private:
  bool observe(const double* y);
  void learn();
  void follow_miss();
  double read_out(size_t input, const double* state) const;
  Status act();

  std::shared_ptr<const PackedReservoir> reservoir_;
  RlsState& rls_;
  const double fade_, observer_gain_;
  const size_t stride_;
  bool has_pair_ = false;  // both of the learner's drives are measurements
  Aligned<double> states_, scratch_;
  std::vector<double> drives_, error_, wanted_;
};

}  // namespace dpc
