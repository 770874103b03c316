#include "kernels/inverse/inverse.hpp"

#include <numeric>

#include "kernels/limited_move.hpp"

namespace dpc {
namespace {

constexpr double kFarthest = 2e6;  // half-widths: MOST_SPANS_AWAY of the other controllers

// False if any value is missing or absurd.
bool scale(const std::vector<Range>& ranges, const double* values, double* scaled) {
  bool is_good = true;
  for (size_t i = 0; i < ranges.size(); ++i) {
    scaled[i] = ranges[i].scaled(values[i]);
    is_good &= std::abs(scaled[i]) <= kFarthest;
  }
  return is_good;
}

// Drops the oldest row, and returns the newest for writing.
double* shift(std::vector<double>& rows, size_t width) {
  return &*std::copy(rows.begin() + width, rows.end(), rows.begin());
}

}  // namespace

double Range::scaled(double value) const {
  if (log_ratio == 0) return (value - middle) / half_width;
  const double low = 2 * half_width / std::expm1(log_ratio);
  const double inside = std::min(std::max(value, low), middle + half_width);
  return 2 * (std::log(inside / low) + (value - inside) / inside) / log_ratio - 1;
}

double Range::unscaled(double value) const {
  if (log_ratio == 0) return middle + half_width * value;
  const double low = 2 * half_width / std::expm1(log_ratio);
  const double inside = std::clamp(value, -1.0, 1.0);
  return low * std::exp((inside + 1) / 2 * log_ratio) * (1 + (value - inside) / 2 * log_ratio);
}

InverseLoop::InverseLoop(std::shared_ptr<const PackedReservoir> reservoir, RlsState& rls,
                         size_t delay, std::vector<Range> input_ranges,
                         std::vector<Range> output_ranges, double fade, size_t exploration,
                         double observer_gain)
    : units(reservoir->view().units),
      delay(delay),
      inputs(std::move(input_ranges)),
      outputs(std::move(output_ranges)),
      u(inputs.size()),
      lower(u),
      upper(u),
      largest_move(u),
      past_u(delay * inputs.size()),
      past_y(delay * outputs.size(), NAN),
      offset(u),
      miss(u),
      dither(exploration * inputs.size()),
      reservoir_(reservoir),
      rls_(rls),
      fade_(fade),
      observer_gain_(observer_gain),
      stride_(reservoir->view().padded + kPanelRows),
      states_(2 * stride_ + kPanelRows),
      scratch_(2 * stride_),
      drives_(4 * outputs.size()),
      error_(u),
      wanted_(u) {}

// Sets the learner's drive and moves the past on. False for a bad measurement.
bool InverseLoop::observe(const double* y) {
  const size_t p = outputs.size();
  double *then = drives_.data(), *now = then + p;
  const bool is_good = scale(outputs, y, now), was_good = std::isfinite(past_y[0]);
  std::copy_n(was_good ? past_y.data() : now, p, then);
  double* newest = shift(past_y, p);
  is_good ? std::copy_n(now, p, newest) : std::fill_n(newest, p, NAN);
  has_pair_ = is_good && was_good;
  return is_good;
}

void InverseLoop::learn() { rls_.update(learner(), past_u.data(), error_.data()); }

double InverseLoop::read_out(size_t input, const double* state) const {
  const double* theta = rls_.coefficients(input);
  return std::transform_reduce(theta, theta + units, state, 0.0);
}

// A miss wider than the input's range is a glitch, and would take long to forget.
void InverseLoop::follow_miss() {
  for (size_t i = 0; i < inputs.size(); ++i) {
    const double now = past_u[i] - read_out(i, learner());
    if (std::isfinite(now)) miss[i] += observer_gain_ * (std::clamp(now, -2.0, 2.0) - miss[i]);
    if (std::abs(miss[i]) < 1e-100) miss[i] = 0;  // before it becomes denormal
  }
}

InverseLoop::Status InverseLoop::act() {
  for (size_t i = 0; i < inputs.size(); ++i) {
    wanted_[i] = read_out(i, actor()) + miss[i];
    if (!std::isfinite(wanted_[i])) return kModelFailed;
  }
  if (learning && exploring > 0) {
    const double* row = dither.data() + dither.size() - exploring-- * inputs.size();
    for (size_t i = 0; i < inputs.size(); ++i)
      wanted_[i] = std::clamp(wanted_[i], -1.0, 1.0) + row[i];
  }
  for (size_t i = 0; i < inputs.size(); ++i) {
    const Range& range = inputs[i];
    offset[i] = returning ? range.scaled(u[i]) - wanted_[i] : fade_ * offset[i];
    if (std::abs(offset[i]) < 1e-100) offset[i] = 0;  // before it becomes denormal
    const double to = returning ? u[i] : range.unscaled(wanted_[i] + offset[i]);
    u[i] = limited_move(u[i], to, largest_move[i], lower[i], upper[i]);
  }
  returning = false;
  return kOk;
}

InverseLoop::Status InverseLoop::step(const double* y, const double* setpoint) {
  const size_t p = outputs.size();
  scale(inputs, u.data(), shift(past_u, inputs.size()));
  Status status = kBadMeasurement;
  if (observe(y)) {
    double *now = &drives_[2 * p], *target = now + p;
    std::copy_n(now - p, p, now);
    // In manual the set-point follows the output, so that the actor is at rest for the return.
    const bool has_target = !manual && scale(outputs, setpoint, target);
    if (!has_target) std::copy_n(now, p, target);
    reservoir_->kernels.reservoir_pair_step(reservoir_->view(), drives_.data(), learner(),
                                            scratch_.data(), stride_);
    if (learning && has_pair_) learn();
    if (observer_gain_ > 0 && has_pair_) follow_miss();
    status = manual ? kManual : has_target ? act() : kBadSetpoint;
    returning |= status != kOk;
  }
  for (size_t i = 0; i < inputs.size(); ++i) u[i] = std::min(std::max(u[i], lower[i]), upper[i]);
  return status;
}

size_t InverseLoop::replay(const double* u_log, const double* y_log, size_t samples,
                           size_t washout) {
  const size_t m = inputs.size();
  size_t learned = 0, unbroken = 0;
  std::fill(past_y.begin(), past_y.end(), NAN);
  for (size_t k = 0; k < samples; ++k) {
    if (observe(y_log + k * outputs.size())) {
      reservoir_->kernels.reservoir_run(reservoir_->view(), drives_.data(), 1, learner(),
                                        scratch_.data(), nullptr);
      if (unbroken++ >= delay + washout) learn(), ++learned;
    } else {
      unbroken = 0;
    }
    double* newest = shift(past_u, m);
    if (!scale(inputs, u_log + k * m, newest)) unbroken = 0, std::fill_n(newest, m, 0.0);
  }
  std::fill(past_y.begin(), past_y.end(), NAN);
  std::fill(miss.begin(), miss.end(), 0.0);
  std::copy_n(learner(), units, actor());
  return learned;
}

}  // namespace dpc
