// One path of a process model, sampled: a dead time, and two first-order stages in series.
#pragma once

#include <cstddef>

namespace dpc {

// x[k+1] = a x[k] + late u[k - delay] + early u[k - delay - 1], where a is lower triangular.
// A fractional dead time is what splits a sample between two inputs.
struct SampledPath {
  double a11, a21, a22;
  double late[2], early[2];
  size_t delay;
};

// Both states before each of u[begin] to u[end - 1], from `start`. Inputs before u[0] equal it.
void run_path(const SampledPath& path, const double* u, size_t begin, size_t end,
              const double* start, double* first, double* second);

}  // namespace dpc
