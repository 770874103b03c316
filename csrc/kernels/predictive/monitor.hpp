// Watching a loop for the troubles that no single step shows.
#pragma once

#include "simd/storage.hpp"

namespace dpc {

// Its arrays are by output, and `silence` goes on to the measured disturbances.
class Monitor {
 public:
  Monitor(size_t outputs, size_t disturbances);

  void note_reading(size_t sensor, bool is_read) {
    silence[sensor] = is_read ? 0 : silence[sensor] + 1;
  }
  void note_surprise(size_t output, double surprise, double recent_surprise);
  // `aim` is the set-point, or the limit that the output is beyond, or NaN.
  void note_error(size_t output, double estimate, double aim, double tolerance);
  void forget_errors();

  size_t longest_stall() const;  // the samples for which an error has not fallen
  bool is_stuck(size_t output) const;
  bool is_mismatched(size_t output) const { return surprised_[output] > recovery_samples_; }

  template <class Visit>
  void settings(Visit visit) {
    visit("recovery_samples", recovery_samples_);
  }
  template <class Visit>
  void state(Visit visit) {
    visit("monitor.silence", silence);
    visit("monitor.aim", aim_);
    visit("monitor.mean_error", mean_error_);
    visit("monitor.mean_size", mean_size_);
    visit("monitor.lowest", lowest_);
    visit("monitor.highest", highest_);
    visit("monitor.stalled", stalled_);
    visit("monitor.surprised", surprised_);
  }

  Buffer<double> silence;

 private:
  double recovery_samples_ = 1;  // the samples for which a trouble must last
  Buffer<double> aim_, mean_error_, mean_size_, lowest_, highest_, stalled_, surprised_;
};

}  // namespace dpc
