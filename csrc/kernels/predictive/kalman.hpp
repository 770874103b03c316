// An extended Kalman filter on a model's state, a load on each input and a bias on each output.
//
//   x[k+1] = f(x[k], u[k] + load[k])        y[k] = h(x[k]) + bias[k] + noise
//
// The loads and the biases are random walks. A load makes an integrating or unstable model follow
// the plant, which a bias alone cannot do.
//
// The covariance is root rootᵀ. Its rows are the model's state, the loads, the biases and the
// outputs, and it has only as many columns as its rank, which is low for a large reservoir.
// On a linear model the gains are constant, and the covariance is followed only from a missing
// reading until it has settled again.
#pragma once

#include "kernels/predictive/loop.hpp"

namespace dpc {

class Kalman {
 public:
  Kalman(const RowKernels& kernels, Loop& loop);

  // After a change of `noise` or the drifts.
  void tune();
  // From a model that is at rest at `inputs`, or at its home if it has one.
  void start(const double* inputs);
  // The time update. The loop's outputs are NaN if the state is lost; `correct` then restarts.
  void advance();
  // Takes in each reading that is not NaN. False if the state is lost.
  bool correct(const double* measured);
  // Adds the loads to `rows` of the model's inputs, and keeps them within its domain.
  void add_input_disturbance(const double* inputs, size_t rows, double* disturbed) const;
  // Of an output's distance from its aim, what may be only the noise of the first readings.
  double doubtful_part(size_t output, double error);
  void repair_state();

  template <class Visit>
  void settings(Visit visit) {
    visit("noise", noise);
    visit("drifts", drifts_);
    visit("scales", scales_);
    visit("bounds", bounds_);
    visit("domain", domain_);
    visit("home", home_);
    visit("on_the_way", on_the_way_);
    visit("steady_root", steady_root_);
    visit("steady_rank", steady_rank_);
    visit("steady_gains", steady_gains_);
    visit("steady_deviations", steady_deviations_);
    visit("settling", settling_);
  }
  template <class Visit>
  void state(Visit visit) {
    visit("filter.root", root_);
    visit("filter.rank", rank_);
    visit("filter.unsettled", unsettled_);
    visit("filter.loads", loads);
    visit("filter.offset", offset);
    visit("filter.started", is_started);
    visit("filter.confirmed", is_confirmed_);
    visit("filter.averaged", averaged_);
    visit("filter.was_read", was_read_);
    visit("filter.recent_surprise", recent_surprise);
    visit("filter.outliers", outliers_);
    visit("filter.last_seen", last_seen_);
  }

  Buffer<double> noise, loads, offset;
  Buffer<char> is_started;
  // Each output's last error of prediction, in standard deviations, and its recent size.
  Buffer<double> surprise, recent_surprise;

 private:
  bool is_steady() const { return settling_ && !unsettled_; }
  double* row(size_t i) { return root_.data() + i * stride_; }
  double variance(size_t i);
  void first_covariance();
  void add_walks(double factor);
  bool propagate(const double* inputs, double* y);
  void compress();
  void bound();
  void take_reading(size_t output, double* gain);
  double deviation(size_t output);
  double averaged_share(size_t output);
  double after_averaging(size_t output, double error);
  double without_spike(size_t output, double error);
  void update(const double* measured);
  void restart();

  const RowKernels& kernels_;
  Loop& loop_;
  const size_t m_, p_, first_load_, first_bias_, first_output_, rows_, most_rank_, stride_;
  // The first two are by load and then by bias. `domain_` is (2, inputs), and `home_` NaN for none.
  Buffer<double> drifts_, scales_, domain_, home_, on_the_way_, bounds_;
  Buffer<double> outliers_, last_seen_, errors_, disturbed_, steady_deviations_;
  Buffer<double> averaged_;  // the readings in each first bias so far, or 0 once it is settled
  Buffer<char> is_confirmed_, was_read_;
  Aligned<double> root_, steady_root_, gains_, steady_gains_, input_rows_;
  Aligned<double> change_, left_, weights_, factors_, reflector_;
  size_t rank_ = 0, steady_rank_ = 0, settling_ = 0, unsettled_ = 0;
};

}  // namespace dpc
