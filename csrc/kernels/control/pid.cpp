#include "kernels/control/pid.hpp"

#include <algorithm>

namespace dpc {
namespace {

constexpr double kTolerance = 0.01;  // spans: an error that counts, and an input near its limit
// An error has fallen once it has lost this share of itself, or of the proportional band.
constexpr double kProgress = 0.2;
constexpr double kMemories = 8;    // of the smoothed error, in the recovery time
constexpr double kLingering = 10;  // samples, so that noise does not make the status flicker

// Never beyond zero, or one wild error would drive the integral far the other way.
double reduced(double increment, double shortfall) {
  return std::min(std::max(increment - shortfall, std::min(0.0, increment)),
                  std::max(increment, 0.0));
}

}  // namespace

Status Pid::step(double y, double setpoint, const double* manual) {
  integrate();
  const double now = believed(y, setpoint);
  differentiate(now);
  u = std::min(std::max(manual ? *manual : u, u_min), u_max);
  if (manual) memory_.integral = memory_.y_before = NAN, memory_.stalled = 0;
  if (std::isnan(now)) return kBadMeasurement;
  if (manual) return kManual;
  if (!is_plausible(setpoint - now, now)) return kBadSetpoint;
  const bool is_so = is_stuck(now, setpoint);
  const Status status = move(setpoint - now);
  return status == kOk && is_so ? kStuck : status;
}

bool Pid::is_plausible(double change, double level) const {
  return std::abs(change) <= kMostSpansAway * std::max(output_span_, std::abs(level));
}

// The reading, or NaN. No model says where the output should be, so the first reading may be far
// from the set-point.
double Pid::believed(double y, double setpoint) {
  const double last = memory_.last_y, no_guide = NAN;
  sensor_.check(&y, &no_guide, std::isnan(last) ? &no_guide : &setpoint);
  const double now = sensor_.believed[0];
  const auto is_near = [&](double at) { return std::isfinite(at) && is_plausible(now - at, at); };
  const bool has_guide = std::isfinite(last) || std::isfinite(setpoint);
  return !has_guide || is_near(last) || is_near(setpoint) ? now : no_guide;
}

// Adds the last step's error, less what an override or a slow valve kept from the plant. This is
// external reset feedback: a stuck valve stops the integral, and a lagging one only slows it.
void Pid::integrate() {
  if (std::isnan(memory_.given)) return;
  memory_.integral += reduced(memory_.due, summed_ / now_ * (memory_.given - u));
  memory_.given = NAN;
}

// Across a gap, the slope is the mean one since the last good reading.
void Pid::differentiate(double y) {
  const double age = memory_.age = std::max(memory_.age, 0.0) + 1;
  if (std::isnan(y)) return;
  const double slope = (y - memory_.last_y) / age / dt_, kept = std::pow(kept_, age);
  const double derivative = kept * memory_.derivative + (1 - kept) * (slope_gain_ * slope);
  memory_.derivative = std::abs(derivative) <= kLargestValue ? derivative : 0;
  memory_.last_y = y, memory_.age = 0;
}

Status Pid::move(double error) {
  if (std::isnan(memory_.integral)) {
    // An error that is there at the start is left to the integral action. With none, only that part
    // is left which the input has answered already.
    const double low = std::min(0.0, memory_.error), high = std::max(0.0, memory_.error);
    const double left = summed_ ? error : std::min(std::max(error, low), high);
    memory_.integral = u - gain_ * left - memory_.derivative;
  }
  memory_.error = error;
  const double wanted = now_ * error + memory_.integral + memory_.derivative;
  if (!(std::abs(wanted) <= kLargestValue)) {
    memory_ = {};
    return kSolverFailed;
  }
  u = memory_.given = std::min({std::max({wanted, u - du_max_, u_min}), u + du_max_, u_max});
  memory_.due = reduced(summed_ * error, wanted - u);  // so that no limit winds the integral up
  return kOk;
}

// No model tells how long a response may take. So an error counts only while the input can do no
// more: it is at a limit, or has gone a whole span while the output went the other way.
bool Pid::is_stuck(double y, double setpoint) {
  const double error = setpoint - y, tolerance = kTolerance * output_span_;
  if (std::isnan(memory_.y_before) || error * memory_.error <= 0 || std::abs(error) <= tolerance)
    memory_.y_before = y, memory_.u_before = u;
  const double moved = u - memory_.u_before, change = y - memory_.y_before;
  is_reversed_ = std::abs(change) > tolerance && change * moved * gain_ < 0;
  const double room = gain_ * error > 0 ? u_max - u : u - u_min;
  const bool is_spent =
      room <= kTolerance * input_span_ || (is_reversed_ && std::abs(moved) > input_span_);

  memory_.mean_error += kMemories / recovery_samples_ * (error - memory_.mean_error);
  const double size = std::abs(memory_.mean_error), peak = std::max(memory_.peak, size);
  const bool is_well =
      size <= tolerance || peak - size > kProgress * std::min(peak, input_span_ / std::abs(gain_));
  const double stalled = std::max(memory_.stalled + (is_spent ? 1 : -1), 0.0);
  memory_.peak = is_well ? size : peak;
  memory_.stalled = is_well ? 0 : std::min(stalled, recovery_samples_ + kLingering);
  return memory_.stalled > recovery_samples_;
}

}  // namespace dpc
