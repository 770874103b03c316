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
  bool is_mismatched(size_t output) const { return surprised_[output] > patience_; }

  template <class Visit>
  void fields(Visit visit) {
    visit("monitor_patience", patience_), visit("silence", silence), visit("aim", aim_);
    visit("mean_error", mean_error_), visit("mean_size", mean_size_), visit("lowest", lowest_);
    visit("highest", highest_), visit("stalled", stalled_), visit("surprised", surprised_);
  }

  Buffer<double> silence;

 private:
  double patience_ = 1;  // the samples for which a trouble must last
  Buffer<double> aim_, mean_error_, mean_size_, lowest_, highest_, stalled_, surprised_;
};

}  // namespace dpc
