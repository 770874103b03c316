// How an MPC predicts: the outputs along a plan, and their step responses from here.
//
// It runs the model itself, unless that is nonlinear and unstable. With its inputs held such a
// model runs off to where its gains say nothing about the present. So it is linearised at the
// present state, and that linear model is run.
#pragma once

#include "kernels/stepping/model.hpp"

namespace dpc {

class Predictor {
 public:
  // `states` are those that the linear model has, or none if it is not needed. `spans` are for all
  // of the inputs.
  Predictor(const RowKernels& kernels, Model& model, const Buffer<uint32_t>& moved,
            Buffer<uint32_t> states, Buffer<double> spans, size_t horizon);

  // Writes y (horizon, outputs) and, unless it is null, `steps` (horizon, outputs, moved). Returns
  // the samples that it completed.
  size_t predict(const double* plan, double* y, double* steps);
  // Fills `system`: the derivatives of (next states, outputs) by (states, inputs), and in a further
  // column the states' change and the outputs after one step at `u`. Its rows are padded.
  bool linearise(const double* u);

  bool is_linear() const { return model_.is_linear || !states_.empty(); }

  const size_t horizon;
  Aligned<double> system;

 private:
  const RowKernels& kernels_;
  Model& model_;
  const Buffer<uint32_t> states_;
  const Buffer<double> spans_;
  const Buffer<int64_t> moved_, starts_;
  const size_t columns_, stride_;
  Aligned<double> directions_, sizes_, before_, after_, y_, now_, next_;
};

}  // namespace dpc
