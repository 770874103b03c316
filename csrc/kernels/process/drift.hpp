// The Kalman filter of white noise of variance 1 on top of a first-order drift.
#pragma once

#include <cstddef>

namespace dpc {

struct Drift {
  double time_constant;  // in samples
  double variance;
};

// Replaces each of the `signals` rows of `table`, which hold `count` readings, by its innovations
// over their standard deviations. Reading k comes `steps[k]` samples after the one before, or an
// infinity where the drift starts afresh. Returns the log-determinant of the readings' covariance.
// `estimates`, unless null, gets the drift of the last signal after each reading.
double whiten(const Drift& drift, const double* steps, size_t count, size_t signals, double* table,
              double* estimates);

}  // namespace dpc
