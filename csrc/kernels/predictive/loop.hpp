// What every predictive controller keeps between two samples, and how a sample begins and ends.
//
// Each part of a controller lists its fields by name, in up to three groups: `settings`, which no
// step changes; `state`, under the keys of a checkpoint; and the other `results` of its steps.
#pragma once

#include <utility>

#include "kernels/control/screen.hpp"
#include "kernels/predictive/history.hpp"
#include "kernels/predictive/host.hpp"
#include "kernels/predictive/move_problem.hpp"
#include "kernels/stepping/model.hpp"

namespace dpc {

// What one step is given. No preview is longer than the horizon.
struct Sample {
  const double* y;
  Preview setpoints, disturbances;
  const double* manual;  // null in automatic
};

struct Wiring {
  Model& model;
  Host& host;
  Screen &sensors, &disturbance_sensors;
  Buffer<uint32_t> moved, measured;  // among the model's inputs
  size_t horizon, moves;
  size_t remembered = 0;  // the samples in its history
};

class Loop : public Wiring {
 public:
  explicit Loop(Wiring wiring);

  // Fills `plan` with the model's inputs if no move is made. False if a disturbance is unusable.
  bool hold(const Sample& sample);
  // The model takes each input a sample late, once it is known what was really applied.
  bool is_due() { return std::exchange(is_behind_, false); }
  const double* in_force();
  // The readings, with NaN for each that is not believed.
  const double* screened(const Sample& sample);
  // Takes a row of another loop's history in place of a sample. True if the model is due to
  // advance.
  bool recall(const double* row);
  // Puts the model at rest, and sets `modelled`, which is NaN if that fails.
  void restart(const double* inputs);
  void lose_model() { std::fill(modelled.begin(), modelled.end(), NAN); }
  // Goes to `wanted`, or holds the inputs.
  void finish(bool makes_move);
  // The same, with the moves that were planned, if the status allows.
  Status finish(Status status, const MoveProblem& problem, const double* planned);

  template <class Visit>
  void settings(Visit visit) {
    visit("u_min", u_min);
    visit("u_max", u_max);
  }
  template <class Visit>
  void state(Visit visit) {
    visit("u", u);
    visit("model_inputs", model_inputs);
    visit("modelled", modelled);
    visit("moves", x);
    visit("behind", is_behind_);
  }
  template <class Visit>
  void results(Visit visit) {
    visit("next_input", wanted);
    visit("plan", plan);
    visit("has_plan", has_plan);
    history.results(visit);
  }

  Buffer<double> u, u_min, u_max, wanted, x;
  Buffer<double> model_inputs, modelled, plan;
  bool has_plan = false;
  History history;

 private:
  Buffer<double> in_force_, last_measured_, no_guide_;
  bool is_behind_ = false;
};

}  // namespace dpc
