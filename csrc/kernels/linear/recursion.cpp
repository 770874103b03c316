#include "kernels/linear/recursion.hpp"

#include "simd/denormals.hpp"
#include "simd/vector.hpp"

namespace dpc::DPC_ISA {
namespace {

// kWidth vectors of x M from column `first`, for kCount rows: enough sums to hide their latency.
template <size_t kCount, size_t kWidth>
DPC_INLINE void multiply(const LinearView& system, size_t first, const double* x, double* result) {
  Doubles sums[kCount][kWidth] = {};
  for (size_t j = 0; j < system.order; ++j) {
    DPC_UNROLL
    for (size_t v = 0; v < kWidth; ++v) {
      const Doubles entries = load(system.matrix + j * system.padded + first + v * kLanes);
      DPC_UNROLL
      for (size_t i = 0; i < kCount; ++i) sums[i][v] += x[i * system.padded + j] * entries;
    }
  }
  DPC_UNROLL
  for (size_t i = 0; i < kCount; ++i) {
    DPC_UNROLL
    for (size_t v = 0; v < kWidth; ++v) {
      store(result + i * system.padded + first + v * kLanes, sums[i][v]);
    }
  }
}

template <size_t kCount>
DPC_INLINE void multiply_rows(const LinearView& system, const double* x, double* result) {
  size_t first = 0;
  for (; first + 2 * kLanes <= system.padded; first += 2 * kLanes) {
    multiply<kCount, 2>(system, first, x, result);
  }
  if (first < system.padded) multiply<kCount, 1>(system, first, x, result);
}

}  // namespace

void linear_run(const LinearView& view, size_t steps, double* rows, double* states,
                double* scratch) {
  const FlushDenormals flush;
  const LinearView system = view;
  for (size_t k = 0; k < steps; ++k) {
    size_t i = 0;
    for (; i + 4 <= system.count; i += 4) {
      multiply_rows<4>(system, states + i * system.padded, scratch + i * system.padded);
    }
    for (; i < system.count; ++i) {
      multiply_rows<1>(system, states + i * system.padded, scratch + i * system.padded);
    }
    for (i = 0; i < system.count; ++i, rows += system.order) {
      double* __restrict x = states + i * system.padded;
      const double* __restrict product = scratch + i * system.padded;
      for (size_t j = 0; j < system.order; ++j) {
        const double next = product[j] + rows[j];
        rows[j] = x[j];
        x[j] = next;
      }
    }
  }
}

}  // namespace dpc::DPC_ISA
