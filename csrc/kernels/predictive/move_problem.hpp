// One step of predictive control as a QP in the scaled moves x, a step's inputs after another's.
//
// With the free response F and its sensitivities G, the outputs are F + G x and the cost is
//
//   ½ |F + G x - set-point|²_Q + ½ |x|²_R + penalty (v + ½ v²) for each output v beyond a limit
//     + for each sample, ½ target_weight (input - target)² + price × input.
//
// A move is spread evenly over its block of samples. So it may be that many times as large as one
// sample's, and costs what its parts do. The first block is one sample.
//
// The rows are the moves, the inputs after each move but the first (whose limits fold into the
// move's), and then G, an output after another. So a change of limits changes only the bounds.
#pragma once

#include "kernels/predictive/soft_qp.hpp"

namespace dpc {

// In engineering units, but for the weights and the price.
struct InputTuning {
  double span = 1, weight = 1, lower = 0, upper = 0, largest_move = 0;
  double target_weight = 0, target = 0, price = 0;

  double held(double previous) const { return std::min(std::max(previous, lower), upper); }
};
struct OutputTuning {
  double span = 1, weight = 0, lower = 0, upper = 0;
  double limit_scale = 1;  // multiplies a violation before the penalty does

  bool is_limited() const { return std::isfinite(lower) || std::isfinite(upper); }
};

// Rows of one value for each output, of which the last holds on.
struct Preview {
  const double* values;
  size_t rows;
};

class MoveProblem {
 public:
  // With `zones`, a set-point of NaN is none. If `is_constant`, so is G.
  MoveProblem(const RowKernels& kernels, size_t horizon, Buffer<size_t> blocks, size_t inputs,
              size_t outputs, bool zones, bool is_constant);

  bool needs_sensitivity() const { return !(is_constant_ && has_sensitivity_); }
  // From (horizon, outputs, moves, inputs).
  void take_sensitivity(const double* sensitivity);
  // The Hessian and the penalties, unless they stand. Without rows, every set-point is given.
  void weigh(Preview setpoints);
  // The rest, once `predicted` is filled from holding `previous`, clipped to its limits. False when
  // the problem is not finite.
  bool build(Preview setpoints, const double* previous);

  // To the nearest moves, each in its turn, that keep the hard limits.
  void clip(double* x) const;
  // The input that the first of the moves `x` leads to, within its limits to the last bit.
  void first_input(const double* x, const double* previous, double* u) const;
  // In one sample.
  double fall(size_t i) const { return std::min(inputs[i].largest_move, largest_falls[i]); }
  double rise(size_t i) const { return std::min(inputs[i].largest_move, largest_rises[i]); }
  // F + G x, (horizon, outputs).
  void forecast(const double* x, double* y) const;

  template <class Visit>
  void settings(Visit visit) {
    visit("inputs", inputs);
    visit("outputs", outputs);
    visit("du_down", largest_falls);
    visit("du_up", largest_rises);
    visit("limit_weight", penalty);
    visit("watched", watched);
  }
  template <class Visit>
  void results(Visit visit) {
    qp.results(visit);
    visit("predicted", predicted);
    visit("has_sensitivity", has_sensitivity_);
    visit("is_sound", is_sound_);
  }

  const size_t horizon;
  const Buffer<size_t> blocks;
  Buffer<InputTuning> inputs;
  Buffer<OutputTuning> outputs;
  Buffer<double> largest_falls, largest_rises;  // of each input, beside its largest move
  double penalty = 1;
  Buffer<char> watched;      // (outputs, horizon): the samples at which limits hold
  Buffer<double> predicted;  // F, (horizon, outputs)
  SoftQp qp;

 private:
  size_t first_row(size_t output) const { return qp.hard_rows + output * horizon; }
  bool is_tracked(Preview setpoints, size_t k, size_t output) const;
  uint64_t key_of(Preview setpoints) const;
  void bound_inputs(const double* previous);

  const RowKernels& kernels_;
  const bool zones_, is_constant_;
  bool has_sensitivity_ = false;
  Buffer<char> is_sound_;  // by output, of its sensitivities
  Buffer<double> samples_in_force_, scratch_;
};

}  // namespace dpc
