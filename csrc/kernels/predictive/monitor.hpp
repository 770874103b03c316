// Watching a loop for the troubles that no single step shows.
#pragma once

#include "simd/storage.hpp"

namespace dpc {

// Its arrays are by output, and those of the readings go on to the measured disturbances.
class Monitor {
 public:
  Monitor(size_t inputs, size_t outputs, size_t disturbances);

  void note_reading(size_t sensor, bool is_read);
  void note_surprise(size_t output, double surprise, double recent_surprise);
  // `aim` is the set-point, or the limit that the output is beyond, or NaN. True if it is new.
  bool note_error(size_t output, double estimate, double aim, double tolerance);
  // `disturbance` is all that the filter adds to the output in the end, and `step` the way to a
  // set-point that is new at this sample.
  void note_disturbance(size_t output, double disturbance, double step, double tolerance,
                        const double* gains, const Buffer<double>& u);
  // Each input and then each output, once a sample.
  void note_limit(size_t signal, bool is_at_limit);
  void forget_errors();

  size_t longest_stall() const;  // the samples for which an error has not fallen
  bool is_overdue(size_t sensor) const;
  bool is_stuck(size_t output) const;
  bool is_mismatched(size_t output) const;

  template <class Visit>
  void settings(Visit visit) {
    visit("recovery_samples", recovery_samples_);
    visit("waits", waits_);
    visit("least_silence", least_silence_);
  }
  template <class Visit>
  void state(Visit visit) {
    visit("monitor.silence", silence);
    visit("monitor.last_gap", last_gap_);
    visit("monitor.aim", aim_);
    visit("monitor.mean_error", mean_error_);
    visit("monitor.mean_size", mean_size_);
    visit("monitor.lowest", lowest_);
    visit("monitor.highest", highest_);
    visit("monitor.stalled", stalled_);
    visit("monitor.unmet", unmet_);
    visit("monitor.surprised", surprised_);
    visit("monitor.steps", steps_);
    visit("monitor.inputs_before", inputs_before_);
    visit("monitor.at_limit", at_limit_);
    visit("monitor.squares", squares_);
  }

  Buffer<double> silence;

 private:
  // Of the last thousand values or so.
  struct Mean {
    double value, count;
    void add(double next);
  };
  // The last step of an output's set-point, and the disturbance before it and now.
  struct Step {
    double size, samples_left, before, disturbance, slow_disturbance;
    double doubted;  // the samples for which a step that fell short still counts
    Mean wander;     // of the disturbance's square, about the slow one
  };

  // The samples over which errors are smoothed, and for which a trouble must last.
  Buffer<double> recovery_samples_, waits_, least_silence_;
  Buffer<double> last_gap_, aim_, mean_error_, mean_size_, lowest_, highest_, stalled_, unmet_;
  Buffer<double> surprised_, inputs_before_;  // the second is (outputs, inputs), before each step
  Buffer<Step> steps_;
  Buffer<Mean> at_limit_, squares_;
};

}  // namespace dpc
