#include "kernels/control/pid.hpp"

#include <algorithm>

namespace dpc {
namespace {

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
  if (manual) memory_.integral = NAN;
  if (std::isnan(now)) return kBadMeasurement;
  if (manual) return kManual;
  return is_plausible(setpoint - now, now) ? move(setpoint - now) : kBadSetpoint;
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
  if (std::isnan(memory_.integral)) memory_.integral = u - gain_ * error - memory_.derivative;
  const double wanted = now_ * error + memory_.integral + memory_.derivative;
  if (!(std::abs(wanted) <= kLargestValue)) {
    memory_ = {};
    return kSolverFailed;
  }
  u = memory_.given = std::min({std::max({wanted, u - du_max_, u_min}), u + du_max_, u_max});
  memory_.due = reduced(summed_ * error, wanted - u);  // so that no limit winds the integral up
  return kOk;
}

}  // namespace dpc
