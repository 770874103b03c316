// An extended Kalman filter on a model's state, a load on each input and a bias on each output.
//
//   x[k+1] = f(x[k], u[k] + load[k])        y[k] = h(x[k]) + bias[k] + noise
//
// The loads and the biases are random walks. A load makes an integrating or unstable model follow
// the plant, which a bias alone cannot do.
//
// The covariance is root rootᵀ. Its rows are the model's state, the loads, the biases and the
// outputs, and it has only as many columns as its rank, which is low for a large reservoir.
//
// A linear model's dead times make its covariance large and of full rank, so that is never formed.
// Two filters whose covariances differ by a matrix of low rank go on differing by one, and the
// gains of either follow from the other's and from that difference:
//
// - The steady gains come from the difference between one sample's covariance and the next one's
//   (Chandrasekhar's recursion), whose rank is twice the number of loads and biases.
// - A missing reading adds one column to the difference from the steady covariance. `root` is then
//   that difference's, until it has died away.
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
    visit("steady_gains", steady_gains_);
    visit("steady_variances", steady_variances_);
    visit("steady_deviations", steady_deviations_);
    visit("settling", settling_);
  }
  template <class Visit>
  void state(Visit visit) {
    visit("filter.root", root_);
    visit("filter.rank", rank_);
    visit("filter.whole", is_whole_);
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
  double share = 1;  // of each correction that it makes
  // Each output's last error of prediction, in standard deviations, and its recent size.
  Buffer<double> surprise, recent_surprise;

 private:
  bool is_steady() const { return !is_whole_ && !unsettled_; }
  double* row(size_t i) { return root_.data() + i * stride_; }
  double variance(size_t i);
  void clear_root();
  void first_covariance();
  bool find_steady_gains();
  bool have_gains_settled();
  void add_walks(double factor);
  bool propagate(const double* inputs, double* y);
  void compress();
  void bound();
  double take_reading(size_t output, const double* other_gain, double other_variance, double* gain);
  void miss_reading(size_t output);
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
  Buffer<double> outliers_, last_seen_, errors_, disturbed_;
  // Of each output's error of prediction: before any reading, and after those of the earlier
  // outputs.
  Buffer<double> steady_deviations_, steady_variances_;
  Buffer<double> averaged_;  // the readings in each first bias so far, or 0 once it is settled
  Buffer<char> is_confirmed_, was_read_;
  Aligned<double> root_, gains_, steady_gains_, input_rows_;
  Aligned<double> change_, left_, weights_, factors_, reflector_, signed_row_;
  size_t rank_ = 0, subtracted_ = 0;  // so many of the last columns count negatively
  // The samples in which a difference from the steady covariance dies away, and those still to go.
  size_t settling_ = 0, unsettled_ = 0;
  bool is_whole_ = true;  // `root` is that of the whole covariance
};

}  // namespace dpc
