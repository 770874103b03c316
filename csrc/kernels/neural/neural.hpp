// A neural state-space model, in standardised variables:
//
//   z = (x, u, 1)    f = (z, tanh(V z))    x ← x + M_x f    y = M_y f
//
// M is M_x above M_y. Every call leaves the last state in `x`, and may overflow.
#pragma once

#include <cstddef>
#include <cstdint>

#include "kernels/rows/rows.hpp"

namespace dpc {

struct NeuralView {
  size_t order, inputs, outputs, units;
  size_t padded_units, padded_rows;  // multiples of kRowUnit
  const double* v_columns;           // (z, padded_units)
  const double* m_columns;           // (f, padded_rows)
};

// The unknowns of a fit, a column each. The first `order` are the first state. By any other, the
// derivative of row q of M f is reach[q] × slope[unit] × f[feature], where slope is that of each
// unit's tanh, followed by a 1 for the entries of M.
struct NeuralUnknowns {
  size_t width;  // a multiple of kRowUnit
  const uint32_t *unit, *feature;
  const double* reach;  // (order + outputs, width)
};

// With J the derivative of the outputs and e their errors, both times each output's weight.
struct NormalEquations {
  const double* weights;
  size_t stride;     // JᵀJ is estimated from about one sample in so many; Jᵀe takes them all
  double* gram;      // its lower triangle += JᵀJ, (width, width)
  double* gradient;  // += Jᵀe
};

constexpr size_t kNeuralBatch = 64;  // rows of J that wait for one product

// In doubles, for any of the kernels: a sample, the filter's matrices, and the derivatives.
constexpr size_t neural_scratch(const NeuralView& net, size_t width) {
  const size_t n = net.order;
  return (n + net.inputs + 2 * net.padded_units + (n + 1) * net.padded_rows + 2 * kRowUnit) +
         (2 * n + 1) * n + (1 + 2 * n + kNeuralBatch) * width;
}

// `states` may be null; it gets the state before each sample.
using NeuralRun = void(const NeuralView& net, const double* u, size_t steps, double* x,
                       double* scratch, double* y, double* states);

// Adds each output's squared errors to `squares`. NaN in `y` is a missing value. Without
// `unknowns` it takes no derivatives.
using NeuralErrors = void(const NeuralView& net, const double* u, const double* y, size_t steps,
                          double* x, double* scratch, double* squares,
                          const NeuralUnknowns* unknowns, const NormalEquations* equations);

// An extended Kalman filter. `states` gets each state as predicted from the outputs before it.
// The variances are those of the first state, of each state's step, and of each output.
using NeuralFilter = void(const NeuralView& net, const double* u, const double* y, size_t steps,
                          double* x, double* scratch, const double* first_variance,
                          const double* step_variance, const double* output_variance,
                          double* states);

}  // namespace dpc
