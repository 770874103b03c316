// One sample of a PID controller. With I the sum of the earlier errors,
//
//   u = now e + summed I + D        D ← kept D + (1 - kept) slope_gain Δy / dt
#pragma once

#include <cmath>

#include "kernels/control/screen.hpp"
#include "kernels/control/status.hpp"

namespace dpc {

class Pid {
 public:
  explicit Pid(Screen& sensor) : sensor_(sensor) {}

  // `manual` is null in automatic.
  Status step(double y, double setpoint, const double* manual);

  template <class Visit>
  void settings(Visit visit) {
    visit("recovery_samples", recovery_samples_);
    visit("gain", gain_);
    visit("now", now_);
    visit("summed", summed_);
    visit("kept", kept_);
    visit("slope_gain", slope_gain_);
    visit("dt", dt_);
    visit("input_span", input_span_);
    visit("output_span", output_span_);
    visit("u_min", u_min);
    visit("u_max", u_max);
    visit("du_max", du_max_);
  }
  template <class Visit>
  void state(Visit visit) {
    visit("u", u);
    visit("integral", memory_.integral);
    visit("derivative", memory_.derivative);
    visit("last_y", memory_.last_y);
    visit("age", memory_.age);
    visit("given", memory_.given);
    visit("due", memory_.due);
    visit("error", memory_.error);
    visit("y_before", memory_.y_before);
    visit("u_before", memory_.u_before);
    visit("mean_error", memory_.mean_error);
    visit("peak", memory_.peak);
    visit("stalled", memory_.stalled);
  }
  template <class Visit>
  void results(Visit visit) {
    visit("is_reversed", is_reversed_);
  }

  double u = 0, u_min = 0, u_max = 0;

 private:
  // NaN marks what is not known yet, or no longer holds.
  struct Memory {
    double integral = NAN;  // the input at zero error
    double derivative = 0, last_y = NAN;
    double age = 0;  // of last_y, in samples
    // The last step's input, and what the integral gains if the plant really got that.
    double given = NAN, due = 0;
    double error = 0;  // the last one that it acted on
    // Where the loop stood when the present error began.
    double y_before = NAN, u_before = NAN;
    // The smoothed error, its largest size since it last fell, and the samples for which it has
    // not.
    double mean_error = 0, peak = 0, stalled = 0;
  };

  bool is_plausible(double change, double level) const;
  double believed(double y, double setpoint);
  void integrate();
  void differentiate(double y);
  Status move(double error);
  bool is_stuck(double y, double setpoint);

  Screen& sensor_;
  double gain_ = 0, now_ = 0, summed_ = 0, kept_ = 0, slope_gain_ = 0, dt_ = 1;
  double input_span_ = 0, output_span_ = 0, du_max_ = 0, recovery_samples_ = 1;
  Memory memory_;
  bool is_reversed_ = false;  // the output has gone against the sign of the gain
};

}  // namespace dpc
