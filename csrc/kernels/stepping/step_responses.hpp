// A linear model's sensitivity to a move is its step response, shifted to where the move starts.
#pragma once

#include "kernels/stepping/model.hpp"

namespace dpc {

// `respond(input, samples)` writes that input's step response to `response`, and returns the
// samples that it completed. So does this, of the `completed` that the free run has.
template <class Respond>
size_t shift_step_responses(const Model& model, const Moves& moves, size_t horizon,
                            size_t completed, const double* response, double* sensitivity,
                            Respond respond) {
  for (size_t input = 0; input < model.inputs && moves.count; ++input) {
    if (!std::count(moves.input, moves.input + moves.count, int64_t(input))) continue;
    completed = respond(input, completed);
    for (size_t move = 0; move < moves.count; ++move) {
      if (size_t(moves.input[move]) != input) continue;
      const size_t waited = std::min<size_t>(moves.start[move], horizon) * model.outputs;
      for (size_t row = 0; row < completed * model.outputs; ++row) {
        sensitivity[row * moves.count + move] = row < waited ? 0 : response[row - waited];
      }
    }
  }
  return completed;
}

}  // namespace dpc
