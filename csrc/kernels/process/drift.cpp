#include "kernels/process/drift.hpp"

#include <algorithm>
#include <cmath>
#include <vector>

#include "simd/denormals.hpp"

namespace dpc {
namespace {

struct Weights {
  double reading, level, kept, gain;
};

// Two signals, which may be the same one, so that neither waits idle for its own last level.
void filter_pair(Weights w, size_t count, double* a, double* b, double& level_a, double& level_b) {
  double of_a = level_a, of_b = level_b;
  for (size_t k = 0; k < count; ++k) {
    const double read_a = a[k], read_b = b[k];
    a[k] = w.reading * read_a - w.level * of_a, b[k] = w.reading * read_b - w.level * of_b;
    of_a = w.kept * of_a + w.gain * read_a, of_b = w.kept * of_b + w.gain * read_b;
  }
  level_a = of_a, level_b = of_b;
}

}  // namespace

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
    // Once the gain is steady, it holds until the readings' spacing changes.
    size_t end = k + 1;
    while (is_steady && !estimates && end < count && steps[end] == step) ++end;
    total += log_spread * (end - k);
    const Weights weights{scale, scale * decay, decay * (1 - gain), gain};
    for (size_t i = 0; i < signals; i += 2) {
      const size_t other = std::min(i + 1, signals - 1);
      filter_pair(weights, end - k, table + i * count + k, table + other * count + k, levels[i],
                  levels[other]);
    }
    k = end - 1;
    if (estimates && signals) estimates[k] = levels.back();
  }
  return total;
}

}  // namespace dpc
