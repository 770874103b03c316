#include "kernels/control/screen.hpp"

#include <algorithm>
#include <cmath>
#include <iterator>
#include <utility>

#include "kernels/control/status.hpp"

namespace dpc {
namespace {

constexpr double kNearSpans = 10, kNearFactor = 3;
// A signal that really passes through a sentinel's value comes from close by.
constexpr double kSentinelSpans = 0.05;
// Historians' fill values, and the ends of 16-bit and 32-bit registers.
constexpr double kSentinels[] = {-999,    -999.25, -999.9, -9999,  9999,       -99999,
                                 99999,   -999999, 999999, -32768, -32767,     32767,
                                 -3276.8, 3276.7,  6553.5, 65535,  2147483647, 4294967295};

bool is_sentinel(double reading) {
  // The tolerance is for a value that came through single precision.
  return std::any_of(std::begin(kSentinels), std::end(kSentinels), [&](double sentinel) {
    return std::abs(reading - sentinel) <= 1e-7 * std::abs(sentinel);
  });
}

bool is_near(double reading, double guide, double span) {
  if (std::abs(reading - guide) <= kNearSpans * span) return true;
  const double ratio = reading / guide;
  return 1 / kNearFactor <= ratio && ratio <= kNearFactor;
}

}  // namespace

bool Sensor::believes(double reading, double in_force) const {
  return std::abs(reading) <= kLargestValue && lower <= reading && reading <= upper &&
         is_plausible(reading, in_force, in_force, NAN);
}

bool Sensor::is_plausible(double reading, double before, double expected, double setpoint) const {
  if (is_sentinel(reading)) {
    const auto is_at = [&](double guide) {
      return std::abs(reading - guide) <= kSentinelSpans * span;
    };
    return is_at(before) || is_at(expected) || is_at(setpoint);
  }
  if (std::isfinite(upper - lower)) return true;
  // A model may be in deviations from the plant's level, so alone it is a poor guide.
  if (std::isnan(before) && !std::isfinite(setpoint))
    return !(std::abs(reading - expected) > kMostSpansAway * span);
  return is_near(reading, before, span) || is_near(reading, expected, span) ||
         is_near(reading, setpoint, span);
}

Screen::Screen(Buffer<Sensor> given)
    : sensors(std::move(given)),
      last_good(sensors.size(), NAN),
      last(last_good),
      repeats(sensors.size()),
      believed(last_good),
      verdicts(sensors.size()) {}

Screen::Verdict Screen::judge(size_t i, double reading, double expected, double setpoint) {
  if (std::isnan(reading)) return kAbsent;
  if (std::abs(reading) > kLargestValue) return kImplausible;
  const Sensor& sensor = sensors[i];
  repeats[i] = reading == last[i] ? repeats[i] + 1 : 1;
  last[i] = reading;
  if (reading < sensor.lower || reading > sensor.upper) return kInvalid;

  if (!sensor.is_plausible(reading, last_good[i], expected, setpoint)) return kImplausible;
  last_good[i] = reading;
  return repeats[i] >= sensor.frozen_after ? kFrozen : kGood;
}

size_t Screen::check(const double* readings, const double* expected, const double* setpoint) {
  size_t bad = 0;
  for (size_t i = 0; i < sensors.size(); ++i) {
    const Verdict verdict = judge(i, readings[i], expected[i], setpoint[i]);
    believed[i] = verdict == kGood ? readings[i] : NAN;
    verdicts[i] = verdict;
    bad += verdict != kGood;
  }
  return bad;
}

size_t Screen::check_preview(const double* rows, size_t count, const double* in_force) {
  size_t bad = 0;
  for (size_t i = 0; i < sensors.size(); ++i) {
    last_good[i] = in_force[i];
    Verdict worst = kGood;
    for (size_t k = 0; k < count; ++k) {
      worst = std::max(worst, judge(i, rows[k * sensors.size() + i], in_force[i], NAN));
    }
    verdicts[i] = worst;
    bad += worst != kGood;
  }
  return bad;
}

}  // namespace dpc
