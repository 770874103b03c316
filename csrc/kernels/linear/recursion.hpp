// The recursion x[k+1] = x[k] M + w[k], for several row vectors x at once. It serves a linear
// model's free run, its Kalman filter, and the regressors of its input matrix.
#pragma once

#include <cstddef>

namespace dpc {

struct LinearView {
  size_t order, padded;  // the second in whole vectors; the padding is zero everywhere
  size_t count;          // of the vectors x
  const double* matrix;  // M, (order, padded)
};

// `rows` (steps, count, order) holds w[k] on entry and x[k] on exit. `states` (count, padded) is
// advanced in place, and `scratch` is as large.
using LinearRun = void(const LinearView& system, size_t steps, double* rows, double* states,
                       double* scratch);

}  // namespace dpc
