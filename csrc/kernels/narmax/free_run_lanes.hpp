// A polynomial's long free run in the user's units, cut into a stretch for each lane of a vector.
//
// The first pass starts each lane from a guess. The second starts it where the lane before it
// ended, and stops once all lanes hold the very numbers that they did in the first: from there on
// that pass was exactly as one run. A model that forgets too slowly never gets there.
#pragma once

#include "kernels/narmax/polynomial.hpp"

namespace dpc {

constexpr size_t kRowsInBlock = 32, kRowsAtOnce = 8;

struct LongRun {
  size_t spacing;          // rows in a stretch, a multiple of kRowsAtOnce
  double* history;         // (memory, width); on success, that after the last stretch
  const double* inputs;    // (lanes * spacing, first_output - 1)
  const double* origins;   // (2, inputs + outputs): each channel's origin, then its size
  double* outputs;         // (lanes * spacing, outputs)
  const int32_t* offsets;  // of the summands, in a table of (width, memory + kRowsInBlock)
  size_t checkpoints;      // the passes are compared after 1, 2, 4, ... blocks
  double* scratch;         // aligned: width * (2 kRowsInBlock + (1 + checkpoints) memory) vectors
};

// Returns whether `outputs` holds the run.
using PolynomialLongRun = bool(const PolynomialView&, const LongRun&);

}  // namespace dpc
