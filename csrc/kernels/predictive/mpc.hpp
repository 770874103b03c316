// One sample of MPC.
#pragma once

#include "kernels/predictive/guess.hpp"
#include "kernels/predictive/monitor.hpp"
#include "kernels/predictive/steady_state.hpp"
#include "kernels/predictive/swings.hpp"

namespace dpc {

class Mpc {
 public:
  // `linearised` and `spans` are the Predictor's.
  Mpc(const RowKernels& kernels, Wiring wiring, Buffer<size_t> blocks, Buffer<uint32_t> linearised,
      Buffer<double> spans);

  // Once it is tuned, and its model is at rest at the loop's inputs.
  void start();
  Status step(const Sample& sample);
  // The filter's part of a step, on a row of a history.
  void replay(const double* row);
  void repair_state() {
    planner.solver.repair_state(), filter.repair_state(), swings_.repair_state();
  }

  template <class Visit>
  void settings(Visit visit) {
    loop.settings(visit), filter.settings(visit), planner.settings(visit);
    monitor_.settings(visit), swings_.settings(visit), rest_.settings(visit);
    visit("given_inputs", inputs_);
    visit("given_outputs", outputs_);
    visit("trusted", trusted_);
    visit("tested", tested_);
    visit("u_target", targets_);
    visit("u_cost", costs_);
    visit("y_cost", output_costs_);
    visit("pull", pulls_);
    visit("in_service", in_service_);
    visit("sensor_timeout", timeouts_);
    visit("lasting_gains", lasting_gains_);
  }
  template <class Visit>
  void state(Visit visit) {
    loop.state(visit), filter.state(visit), planner.state(visit), monitor_.state(visit);
    swings_.state(visit);
    visit("anchor", anchor_);
    visit("wanted", is_wanted_);
  }
  template <class Visit>
  void results(Visit visit) {
    loop.results(visit), planner.results(visit), rest_.results(visit);
    visit("is_tracked", is_tracked_);
    visit("troubles", troubles_);
  }

  Loop loop;
  Kalman filter;
  Planner planner;

 private:
  Status observe(const Sample& sample);
  bool estimate(const double* measured);
  Status optimise(Preview given);
  bool is_lost(size_t sensor) const;
  bool is_live(size_t output) const { return filter.is_started[output] && !is_lost(output); }
  bool matters(size_t output) const {
    return is_wanted_[output] || outputs_[output].is_limited() || output_costs_[output] != 0;
  }
  bool choose_setpoints(Preview given);
  bool predict();
  void note_errors();
  void set_aims(const double* last_setpoints);
  Status worst_trouble();

  Predictor predictor_;
  Monitor monitor_;
  Swings swings_;
  SteadyState rest_;
  const size_t m_, p_;
  Buffer<InputTuning> inputs_;  // as the user set them
  Buffer<OutputTuning> outputs_;
  // (2, inputs): the range of the moved inputs that no move may leave, and that of all the model's
  // beyond which one counts as untested.
  Buffer<double> trusted_, tested_;
  Buffer<double> targets_, costs_, pulls_, timeouts_;
  Buffer<double> output_costs_, prices_;  // the second is of each input, with its outputs' share
  Buffer<double> lasting_gains_;  // (outputs, inputs), with NaN for an output that runs away
  Buffer<double> anchor_;         // where the inputs stood when an operator last had a say
  Buffer<char> in_service_, is_wanted_, is_tracked_;
  // For each sensor if it is lost, each input if it swings, each output if mismatched and if
  // stuck, and each of the model's inputs if untested.
  Buffer<char> troubles_;
  Buffer<double> setpoints_, disturbed_, steps_, sensitivity_, moves_;
  Guess guess_;
};

}  // namespace dpc
