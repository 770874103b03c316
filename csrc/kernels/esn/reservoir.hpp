// A leaky reservoir, and the echo state network that reads it out:
//
//   a[k+1] = (1 - γ) a[k] + γ tanh(g W a[k] + W_in v[k] + b)      y[k] = C a[k] + D u[k] + c
//
// The drive v is u, followed by y when the network has output feedback. The gain g sets the
// spectral radius, which leaves the random draws in W free to suit the hardware:
//
// - A dense step is bound by reading W from L2. Each weight is a double whose two 32-bit halves
//   are equal, so one half stores it exactly.
// - A sparse step would be bound by gathers. The non-zeros lie on strips: diagonals of a panel of
//   rows, which meet consecutive states.
#pragma once

#include <cstddef>
#include <cstdint>

namespace dpc {

// W is packed in panels of this many rows. States and their sensitivities have as many zeros
// before and after them, for the strips that overhang an edge of W.
constexpr size_t kPanelRows = 16;

struct ReservoirView {
  size_t units;
  size_t padded;  // units, rounded up to whole panels; the padding is zero everywhere
  size_t drives;  // length of v
  double leak;
  double gain;
  const double* drive_weights;  // (drives, padded)
  const double* bias;           // (padded)

  const uint32_t* dense;        // (panels, units, kPanelRows) in load_twins order; null if sparse
  const double* strips;         // (strips, kPanelRows)
  const int32_t* strip_column;  // (strips): where each meets its panel's first row
  const int32_t* first_strip;   // (panels + 1)
  const float* rounded;         // dense or strips in single precision and in row order
};

struct NetworkView {
  ReservoirView reservoir;
  size_t inputs;
  size_t outputs;
  const double* readout;    // C, (outputs, padded)
  const double* direct;     // D, (outputs, inputs)
  const double* intercept;  // c, (outputs)
};

// Advances `state` (padded) through `drive` (steps, drives). Row k of `states` (steps, units), if
// it is not null, is the state after v[k]. `scratch` holds `padded` numbers.
using ReservoirRun = void(const ReservoirView& reservoir, const double* drive, size_t steps,
                          double* state, double* scratch, double* states);

// Advances two states, `stride` apart, by one pass over W. `drives` is (2, drives), and `scratch`
// is laid out as the states are.
using ReservoirPairStep = void(const ReservoirView& reservoir, const double* drives, double* states,
                               double* scratch, size_t stride);

// Runs the network on its own outputs through u (steps, inputs). Row k of y (steps, outputs) is
// C a[k+1] + D u[k] + c: the output once u[k] has been held for a sample. Row k of `slopes`
// (steps, padded), if it is not null, is γ (1 - tanh²). `scratch` holds `padded + drives` numbers.
using NetworkRun = void(const NetworkView& network, const double* u, size_t steps, double* state,
                        double* scratch, double* y, double* slopes);

}  // namespace dpc
