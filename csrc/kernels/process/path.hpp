// One path of a process model, sampled: a dead time, and two states.
#pragma once

#include <cstddef>

namespace dpc {

// `rows` is [A, late, early], as in sampling.hpp.
struct SampledPath {
  double rows[2][4];
  size_t delay;
};

// Both states before each of u[begin] to u[end - 1], from `start`. Inputs before u[0] equal it.
void run_path(const SampledPath& path, const double* u, size_t begin, size_t end,
              const double* start, double* first, double* second);

}  // namespace dpc
