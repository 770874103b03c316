// The exact sampled form of a small linear system behind a dead time, for an input that is held.
#pragma once

#include <cstddef>

namespace dpc {

// For dx/dt = a x + b u(t - delay - fraction), with times in samples and `system` = [a, b],
// (order, order + 1). Writes `sampled` = [A, late, early], (order, order + 2), such that
//
//   x[k+1] = A x[k] + late u[k - delay] + early u[k - delay - 1]
//
// A fractional dead time is what splits a sample between two inputs.
void sample_path(const double* system, size_t order, double fraction, double* sampled);

}  // namespace dpc
