// How an exported controller does the two jobs that the library leaves to Python. It puts its model
// at rest from constants that dpcfast/export/_rest.py worked out, and it has no second solver.
#pragma once

#include "kernels/predictive/host.hpp"
#include "kernels/stepping/model.hpp"

namespace dpc {

// The model is at rest in `state` at `inputs`. For other inputs the state follows `slopes`, and
// they are then held for `settling` samples.
//
// A model that never rests of itself is held still by the inputs `home` instead. These too follow
// slopes, and are settled when the controller starts.
struct Rest {
  const double *inputs, *state;
  const double* slopes;  // (state, inputs), or null
  size_t settling;
  const double *home, *home_slopes;  // or null
};

class RestingHost : public Host {
 public:
  // `inner` is the model within a delayed one, or null. Its state follows the outer one's.
  RestingHost(const Rest& rest, Model& model, Model* inner)
      : first_inputs(model.inputs),
        home(model.inputs, NAN),
        rest_(rest),
        model_(model),
        inner_(inner),
        y_(model.outputs) {}

  // Once `first_inputs` are written.
  void find_home() {
    if (rest_.home) follow(rest_.home, rest_.home_slopes, first_inputs.data(), 0, home);
  }

  bool restart(const double* u) override {
    if (!model_.is_defined_at(u)) return false;
    guess(rest_.home ? first_inputs.data() : u);
    if (std::equal(u, u + model_.inputs, rest_.inputs)) return true;
    for (size_t k = 0; k < rest_.settling; ++k) {
      if (!model_.advance(u, y_.data(), nullptr)) return guess(u), true;
    }
    return true;
  }

  Buffer<double> first_inputs, home;

 private:
  // The entries of `values` from `first` on, at the inputs `u`.
  void follow(const double* values, const double* slopes, const double* u, size_t first,
              Buffer<double>& found) const {
    for (size_t i = 0; i < found.size(); ++i) {
      found[i] = values[first + i];
      for (size_t j = 0; slopes && j < model_.inputs; ++j)
        found[i] += slopes[(first + i) * model_.inputs + j] * (u[j] - rest_.inputs[j]);
    }
  }

  void guess(const double* u) {
    follow(rest_.state, rest_.slopes, u, 0, model_.state);
    if (inner_) follow(rest_.state, rest_.slopes, u, model_.state.size(), inner_->state);
  }

  const Rest& rest_;
  Model& model_;
  Model* const inner_;
  Buffer<double> y_;
};

}  // namespace dpc
