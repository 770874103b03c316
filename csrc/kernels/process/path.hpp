// One path of a process model, sampled: a dead time, and two states.
#pragma once

#include <cstddef>
#include <cstdint>

namespace dpc {

// `rows` is [A, late, early], as in sampling.hpp.
struct SampledPath {
  double rows[2][4];
  size_t delay;
};

// Both states before each of u[begin] to u[end - 1], from `start`. Inputs before u[0] equal it.
void run_path(const SampledPath& path, const double* u, size_t begin, size_t end,
              const double* start, double* first, double* second);

// The responses of x2 that a fit weighs, in this order after the one to the input.
struct PathColumns {
  bool has_zero;                   // x1 - x2 too, or x1 if it integrates
  bool frees_first, frees_second;  // from a unit start of that state, with no input
  bool integrates;                 // so that x2 starts at 0, and not at rest

  size_t count() const { return 1 + has_zero + frees_first + frees_second; }
};

// One stretch of `u`, from rest at its first value. The rows of `table` lie `stride` apart, and get
// an entry for each of the `count` rising samples in `readings`, which are counted from `first`.
void path_columns(const SampledPath& path, PathColumns columns, const double* u, int64_t first,
                  const int64_t* readings, size_t count, double* table, size_t stride);

}  // namespace dpc
