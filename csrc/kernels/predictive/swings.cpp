#include "kernels/predictive/swings.hpp"

#include <algorithm>
#include <utility>

namespace dpc {
namespace {

constexpr double kTurn = 0.06, kLeastSwing = 0.15;  // spans; a sticking valve's are smaller
constexpr double kLeastError = 6;                   // times the noise
// Of the half-swing before, the same way. Once the loop has swung by itself, less is allowed.
constexpr double kLasting = 0.7, kLastingIfSlowed = 0.5;
constexpr double kGrowing = 1.06, kSamePeriod = 0.1, kJagged = 0.02;
constexpr double kWiggle = 0.25;  // of the last half-swing: a smaller turn is part of this one
constexpr double kInARow = 3, kLongest = 4;  // the second is a half-swing's, in recovery times
// A higher speed is tried after this many recovery times without a surprise, and four times as
// many after each try that has failed.
constexpr double kQuiet = 20, kCalmSurprise = 2.5;

}  // namespace

void Swings::forget() {
  for (Input& input : inputs_) input = {};
}

void Swings::repair_state() { halvings_ = std::min(std::max(halvings_, 0.0), most_halvings_); }

bool Swings::is_swinging(size_t i) const { return inputs_[i].count >= kInARow; }

void Swings::note(const Buffer<double>& u, const Buffer<InputTuning>& limits, double error,
                  double surprise, bool has_new_aim) {
  for (size_t i = 0; i < u.size(); ++i) {
    Input& s = inputs_[i];
    const InputTuning& limit = limits[i];
    const double x = u[i] / limit.span;
    if (!s.direction) s.direction = 1, s.extreme = s.turn = x, s.since_step = 1e9;
    ++s.age, ++s.since_step, s.error = std::max(s.error, error);
    if (s.age > 3 * s.duration) s.streak = s.count = s.judged = s.growths = s.is_own = s.last = 0;
    if (has_new_aim) s.since_step = 0;
    // Only a dip that it climbs out of again is counted.
    s.dip = std::max(s.dip, s.direction * (s.extreme - x));
    if (s.direction * (x - s.extreme) > 0) s.extreme = x, s.backtrack += std::exchange(s.dip, 0);
    if (s.direction * (s.extreme - x) <= std::max(kTurn, kWiggle * s.last)) continue;
    const double bound = (s.direction > 0 ? limit.upper : limit.lower) / limit.span;
    turn(s, s.direction * (bound - s.extreme) < 1e-6);
    s.extreme = x, s.dip = 0;
  }
  adjust(surprise);
}

void Swings::turn(Input& s, bool is_at_limit) {
  const double size = std::abs(s.extreme - s.turn), period = s.age + s.duration;
  const bool is_regular =
      s.age < 3 * s.duration && s.duration < 3 * s.age && s.age < kLongest * recovery_;
  // A half-swing that a set-point has caused is no evidence, either way, nor a fair yardstick.
  if (s.since_step >= s.age) {
    const bool is_fair = s.since_step > 3 * s.age || !s.streak || is_at_limit;
    const double least = (is_slowed() ? kLastingIfSlowed : kLasting) * s.before;
    const bool lasts = is_regular && (size > least || !is_fair);
    const bool is_large = size > kLeastSwing && s.error > kLeastError;
    s.streak = lasts ? s.streak + 1 : 0;
    s.count = lasts && is_large ? s.count + is_fair : 0;
    const bool has_grown = size > std::max(kGrowing * s.before, s.last);
    // Noise makes a jagged path, and what a set-point has caused can grow too.
    const bool is_steady = std::abs(period - s.period) <= kSamePeriod * period + 1 &&
                           s.backtrack < kJagged * size && s.since_step > 3 * s.age;
    s.growths = lasts && is_steady && has_grown ? s.growths + 1 : 0;
    const bool is_wide = is_at_limit && s.was_at_limit;
    s.is_own = lasts && (s.is_own || s.growths > kInARow || is_wide || is_slowed());
  }
  s.growths *= s.since_step >= s.age, s.backtrack = 0;
  s.period = period, s.was_at_limit = is_at_limit;
  s.judged = std::min(s.judged, s.count);
  s.before = s.last, s.last = size, s.duration = s.age;
  s.turn = s.extreme, s.direction = -s.direction, s.age = s.error = 0;
}

void Swings::adjust(double surprise) {
  bool is_due = false, is_calm = surprise < kCalmSurprise;
  for (const Input& s : inputs_) {
    is_due |= !s.age && s.is_own && s.count >= s.judged + kInARow;
    is_calm &= !s.count;
  }
  quiet_ = is_calm ? quiet_ + 1 : 0;
  if (is_due && halvings_ < most_halvings_) {
    // The lower speed gets as many half-swings again to show what it does.
    for (Input& s : inputs_) s.judged = s.count;
    ++halvings_, failures_ += std::exchange(is_trying_, false);
  } else if (quiet_ > kQuiet * recovery_ * std::pow(4, failures_)) {
    is_trying_ = halvings_ > 0, failures_ *= is_trying_;
    halvings_ = std::max(halvings_ - 1, 0.0), quiet_ = 0;
  }
}

}  // namespace dpc
