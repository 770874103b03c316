// A polynomial model's free run, from and to the user's units.
#pragma once

#include "kernels/kernel_table.hpp"

namespace dpc {

struct FreeRun {
  size_t rows, known;           // the first `known` outputs are given
  const double* origins;        // (2, inputs + outputs): each channel's origin, then its size
  const double* inputs;         // (rows, inputs)
  const double* rest_inputs;    // before the first row
  const double* rest_outputs;   // scaled; null for the first given ones
  double* outputs;              // (rows, outputs)
  const int32_t* lane_offsets;  // LongRun's, or null to run in one lane
};

struct FreeRunOutcome {
  size_t end;  // the row at which it diverged, or `rows`
  bool in_lanes;
};

// With `has_noise`, the given outputs are filtered for their residuals.
FreeRunOutcome run_free(const KernelTable&, const PolynomialView&, bool has_noise, const FreeRun&);

}  // namespace dpc
