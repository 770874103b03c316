#include "kernels/predictive/monitor.hpp"

#include <algorithm>
#include <cmath>

namespace dpc {
namespace {

// An error counts as falling once it is this share of what it was.
constexpr double kProgress = 0.8;
constexpr double kSwing = 4;         // tolerances: the mean size of an error that changes sign
constexpr double kSlowRecovery = 3;  // times the recovery time
constexpr double kMismatch = 4;      // standard deviations
constexpr double kMemories = 8;      // of the mean error, in the recovery time

}  // namespace

Monitor::Monitor(size_t outputs, size_t disturbances)
    : silence(outputs + disturbances),
      aim_(outputs),
      mean_error_(outputs),
      mean_size_(outputs),
      lowest_(outputs),
      highest_(outputs),
      stalled_(outputs),
      surprised_(outputs) {}

void Monitor::forget_errors() {
  for (auto* each : {&mean_error_, &mean_size_, &lowest_, &highest_, &stalled_})
    std::fill(each->begin(), each->end(), 0.0);
}

// The count falls while predictions are good, since the mean of a big upset lingers.
void Monitor::note_surprise(size_t o, double surprise, double recent_surprise) {
  const double change = std::isnan(surprise) ? 0 : std::abs(surprise) > kMismatch / 2 ? 1 : -1;
  const double counted = std::min(std::max(surprised_[o] + change, 0.0), 2 * recovery_samples_);
  surprised_[o] = recent_surprise > kMismatch ? counted : 0;
}

void Monitor::note_error(size_t o, double estimate, double aim, double tolerance) {
  const double error = std::isnan(aim) ? 0 : estimate - aim;
  const bool is_new = std::abs(aim - aim_[o]) > std::max(mean_size_[o] / 2, tolerance);
  if (is_new) aim_[o] = aim;
  const double rate = is_new ? 1 : std::min(1.0, kMemories / recovery_samples_);
  mean_error_[o] += rate * (error - mean_error_[o]);
  const double size = mean_size_[o] += rate * (std::abs(error) - mean_size_[o]);
  const bool is_away = std::abs(mean_error_[o]) > tolerance || size > kSwing * tolerance;
  if (is_new || !is_away || size < kProgress * lowest_[o]) {
    lowest_[o] = highest_[o] = size, stalled_[o] = 0;
  } else {
    highest_[o] = std::max(size, highest_[o]), ++stalled_[o];
  }
}

size_t Monitor::longest_stall() const {
  double longest = 0;
  for (const double each : stalled_) longest = each > longest ? each : longest;
  return size_t(std::min(longest, 1e9));
}

bool Monitor::is_stuck(size_t o) const {
  const bool is_recovering = mean_size_[o] < kProgress * highest_[o];
  return stalled_[o] > recovery_samples_ * (is_recovering ? kSlowRecovery : 1);
}

}  // namespace dpc
