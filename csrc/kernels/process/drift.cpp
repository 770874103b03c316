#include "kernels/process/drift.hpp"

#include <cmath>
#include <vector>

#include "simd/denormals.hpp"

namespace dpc {

double whiten(const Drift& drift, const double* steps, size_t count, size_t signals, double* table,
              double* estimates) {
  const DPC_ISA::FlushDenormals flush;
  std::vector<double> levels(signals, 0.0);
  // The gain is also the variance of the estimate, since the noise's is 1.
  double step = -1, decay = 0, growth = 0, gain = 0, scale = 1, log_spread = 0, total = 0;
  bool is_steady = false;
  for (size_t k = 0; k < count; ++k) {
    if (steps[k] != step) {
      step = steps[k], is_steady = false;
      decay = std::exp(-step / drift.time_constant);
      growth = -drift.variance * std::expm1(-2 * step / drift.time_constant);
    }
    if (!is_steady) {
      const double variance = decay * decay * gain + growth, next = variance / (1 + variance);
      is_steady = std::abs(next - gain) <= 1e-12 * next;
      gain = next, scale = 1 / std::sqrt(1 + variance), log_spread = std::log1p(variance);
    }
    total += log_spread;
    const double kept = decay * (1 - gain);
    for (size_t i = 0; i < signals; ++i) {
      const double reading = table[i * count + k];
      table[i * count + k] = scale * (reading - decay * levels[i]);
      levels[i] = kept * levels[i] + gain * reading;
    }
    if (estimates && signals) estimates[k] = levels.back();
  }
  return total;
}

}  // namespace dpc
