#include "kernels/predictive/monitor.hpp"

#include <algorithm>
#include <cmath>

namespace dpc {
namespace {

// An error counts as falling once it is this share of what it was.
constexpr double kProgress = 0.8;
constexpr double kSwing = 4;          // tolerances: the mean size of an error that changes sign
constexpr double kSlowRecovery = 3;   // times the recovery time
constexpr double kMismatch = 4;       // standard deviations
constexpr double kMemories = 8;       // of the mean error, in the recovery time
constexpr double kSmallError = 0.25;  // counts as so much of a sample
constexpr double kGaps = 3;           // times the last gap between two readings
// A step fell short if the disturbance then took back this share of it, beyond its usual wander.
constexpr double kShortfall = 0.5, kOfLargestMove = 0.6, kWanders = 3, kStepWaits = 3;

}  // namespace

Monitor::Monitor(size_t inputs, size_t outputs, size_t disturbances)
    : silence(outputs + disturbances),
      recovery_samples_(outputs, 1),
      waits_(recovery_samples_),
      least_silence_(silence),
      last_gap_(silence),
      aim_(outputs),
      mean_error_(outputs),
      mean_size_(outputs),
      lowest_(outputs),
      highest_(outputs),
      stalled_(outputs),
      unmet_(outputs),
      surprised_(outputs),
      inputs_before_(outputs * inputs),
      steps_(outputs),
      at_limit_(inputs + outputs),
      squares_(outputs) {}

void Monitor::Mean::add(double next) {
  count = std::min(std::max(count, 0.0) + 1, 1000.0);
  value += (next - value) / count;
}

void Monitor::note_reading(size_t sensor, bool is_read) {
  if (is_read) last_gap_[sensor] = last_gap_[sensor] ? silence[sensor] + 1 : 1e9;
  silence[sensor] = is_read ? 0 : silence[sensor] + 1;
}

// A slow analyser is given time by its own rhythm, which two readings show.
bool Monitor::is_overdue(size_t sensor) const {
  return last_gap_[sensor] &&
         silence[sensor] > std::max(least_silence_[sensor], kGaps * last_gap_[sensor]);
}

void Monitor::note_limit(size_t signal, bool is_at_limit) { at_limit_[signal].add(is_at_limit); }

void Monitor::forget_errors() {
  for (auto* each : {&mean_error_, &mean_size_, &lowest_, &highest_, &stalled_, &unmet_})
    std::fill(each->begin(), each->end(), 0.0);
  for (Step& step : steps_) step.samples_left = 0;
}

// The count falls while predictions are good, since the mean of a big upset lingers.
void Monitor::note_surprise(size_t o, double surprise, double recent_surprise) {
  const double change = std::isnan(surprise) ? 0 : std::abs(surprise) > kMismatch / 2 ? 1 : -1;
  const double counted = std::min(std::max(surprised_[o] + change, 0.0), 2 * waits_[o]);
  surprised_[o] = recent_surprise > kMismatch ? counted : 0;
  if (!std::isnan(surprise)) squares_[o].add(surprise * surprise);
}

bool Monitor::note_error(size_t o, double estimate, double aim, double tolerance) {
  const double error = std::isnan(aim) ? 0 : estimate - aim;
  const bool is_new = std::abs(aim - aim_[o]) > std::max(mean_size_[o] / 2, tolerance);
  if (is_new) aim_[o] = aim;
  const double rate = is_new ? 1 : std::min(1.0, kMemories / recovery_samples_[o]);
  // A new aim that withdraws the demand gets half a wait more. Any other leaves the evidence.
  if (is_new && error * mean_error_[o] < mean_error_[o] * mean_error_[o])
    unmet_[o] = std::min(unmet_[o], waits_[o] / 2);
  mean_error_[o] += rate * (error - mean_error_[o]);
  const double size = mean_size_[o] += rate * (std::abs(error) - mean_size_[o]);
  const bool is_away = std::abs(mean_error_[o]) > tolerance || size > kSwing * tolerance;
  const bool is_falling = !is_new && size < kProgress * lowest_[o];
  const double weight = size > kSwing * tolerance ? 1 : kSmallError;
  unmet_[o] = !is_away || is_falling ? 0 : unmet_[o] + weight;
  if (is_new || !is_away || is_falling) {
    lowest_[o] = highest_[o] = size, stalled_[o] = 0;
  } else {
    highest_[o] = std::max(size, highest_[o]), ++stalled_[o];
  }
  return is_new;
}

// With a dead or reversed input, the filter explains away what the moves should have done. Other
// inputs may make up for it, so that the output itself shows nothing.
void Monitor::note_disturbance(size_t o, double disturbance, double step, double tolerance,
                               const double* gains, const Buffer<double>& u) {
  Step& s = steps_[o];
  double* const before = &inputs_before_[o * u.size()];
  const double rate = s.wander.count ? 1 / waits_[o] : 1;
  s.disturbance += std::min(kMemories * rate, 1.0) * (disturbance - s.disturbance);
  s.slow_disturbance += rate * (disturbance - s.slow_disturbance);
  if (step) {
    if (s.samples_left <= 0 || step * s.size < 0)
      s.size = 0, s.before = s.disturbance, std::copy(u.begin(), u.end(), before);
    s.size += step, s.samples_left = kStepWaits * waits_[o];
  }
  s.doubted = std::max(s.doubted - 1, 0.0);
  const double lost = (s.before - s.disturbance) * (s.size < 0 ? -1 : 1);
  const double away = s.disturbance - s.slow_disturbance;
  if (s.samples_left <= 0 || !s.wander.count) return s.wander.add(away * away);
  --s.samples_left;
  const double usual = tolerance + kWanders * std::sqrt(s.wander.value);
  if (std::abs(s.size) < usual || lost < kShortfall * std::abs(s.size) + usual) return;
  double promised = 0, largest = 0;
  for (size_t i = 0; i < u.size(); ++i) {
    const double effect = gains[i] * (u[i] - before[i]);
    promised += effect, largest = std::max(largest, std::abs(effect));
  }
  // Large opposed moves lose as much by a small error in each gain.
  if (promised / s.size > kShortfall && lost > kOfLargestMove * largest) s.doubted = waits_[o];
}

bool Monitor::is_mismatched(size_t o) const {
  return surprised_[o] > waits_[o] || steps_[o].doubted > 0;
}

size_t Monitor::longest_stall() const {
  double longest = 0;
  for (const double each : stalled_) longest = each > longest ? each : longest;
  return size_t(std::min(longest, 1e9));
}

bool Monitor::is_stuck(size_t o) const {
  const bool is_recovering = mean_size_[o] < kProgress * highest_[o];
  return unmet_[o] > waits_[o] * (is_recovering ? kSlowRecovery : 1);
}

}  // namespace dpc
