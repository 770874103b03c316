// How an echo state network's outputs answer moves of its inputs, along one run.
//
// A move is a unit change of one input that stays in force from its start. With e[k] that change
// of u[k], and S the change of the state, zero at first:
//
//   S[k+1] = (1 - γ) S[k] + slope[k] ∘ (g W S[k] + W_in (e[k], C S[k] + D e[k]))
//   G[k]   = C S[k+1] + D e[k]
//
// where the second part of the drive exists only with output feedback. A group of moves shares
// each pass over W.
#pragma once

#include "kernels/esn/reservoir.hpp"

namespace dpc {

constexpr size_t kMostMovesInGroup = 16;

struct Moves {
  size_t count;
  const int64_t* start;  // (count), ascending
  const int64_t* input;  // (count)
};

// `slopes` (steps, padded) comes from NetworkRun and `result` is G, (steps, outputs, moves).
// `scratch` is aligned, with 2 padded + 3 kPanelRows + drives + outputs doubles for each move of
// the largest group.
using NetworkSensitivity = void(const NetworkView& network, const double* slopes, size_t steps,
                                const Moves& moves, void* scratch, double* result);

}  // namespace dpc
