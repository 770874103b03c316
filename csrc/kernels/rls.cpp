#include "kernels/rls.hpp"

#include "simd/denormals.hpp"
#include "simd/vector.hpp"

namespace dpc::DPC_ISA {
namespace {

constexpr size_t kTile = kLanes * kLanes;

// Adds a tile's share of u_jᵀ x, for each of its columns.
DPC_INLINE void project(const double* tile, const double* x, Doubles* sums) {
  DPC_UNROLL
  for (size_t j = 0; j < kLanes; ++j) sums[j] += load(tile + j * kLanes) * load(x);
}

// Updates a block's columns and the gain, and with kCapped returns the new |u_j|². The diagonal
// tile needs no care of its own: the gain is still zero from row j on when column j meets it.
//
// The same rows of the `next` block are projected meanwhile, which hides their way from L2.
template <bool kCapped>
DPC_INLINE Doubles eliminate(double* block, size_t rows, Doubles pull, Doubles push, double* gain,
                             const double* next, const double* x, Doubles* sums) {
  Doubles norms[kLanes] = {};
#pragma GCC unroll 2
  for (size_t row = 0; row < rows; row += kLanes, block += kTile, next += kTile) {
    Doubles k = load(gain + row);
    const Doubles features = in_register(load(x + row));
    DPC_UNROLL
    for (size_t j = 0; j < kLanes; ++j) {
      sums[j] += load(next + j * kLanes) * features;
      const Doubles column = in_register(load(block + j * kLanes));
      // On Zen 3 a fused multiply-add competes with the stores, and the adders are idle. Apart, the
      // loop gains a tenth there; with AVX-512 it would lose.
      const Doubles updated = column - (kLanes == 4 ? in_register(pull[j] * k) : pull[j] * k);
      k += push[j] * column;
      if constexpr (kCapped) norms[j] += updated * updated;
      store(block + j * kLanes, updated);
    }
    store(gain + row, k);
  }
  return sum_each(norms);
}

// Updates U, D, the gain and the bound on the trace, and returns the last α.
template <bool kCapped>
double update_factors(const RlsView rls, const double* x) {
  const double growth = 1.0 / rls.forgetting;
  double alpha = rls.forgetting;
  double* block = rls.triangle;

  Doubles sums[kLanes] = {}, trace{};
  for (size_t first = 0; first < rls.padded; first += kLanes) {
    const size_t rows = first + kLanes;
    project(block + first * kLanes, x + first, sums);
    const Doubles f = sum_each(sums);
    DPC_UNROLL
    for (size_t j = 0; j < kLanes; ++j) sums[j] = Doubles{};
    const Doubles d = load(rls.diagonal + first);
    const Doubles alpha_after = alpha + running_sum(d * f * f);
    const Doubles alpha_before = shift_up<1>(alpha_after, broadcast(alpha));
    alpha = alpha_after[kLanes - 1];

    store(rls.gain + first, Doubles{});
    double* next = rows < rls.padded ? block + rows * kLanes : block;
    const Doubles norms =
        eliminate<kCapped>(block, rows, f / alpha_before, d * f, rls.gain, next, x, sums);
    Doubles updated = d * growth * (alpha_before / alpha_after);
    if constexpr (kCapped) {
      const Doubles cap = rls.limit / norms;
      updated = updated < cap ? updated : cap;
      trace += updated * norms;
    }
    store(rls.diagonal + first, updated);
    block = next;
  }
  *rls.trace_bound = kCapped ? sum_lanes<double>(trace) : *rls.trace_bound * growth;
  return alpha;
}

}  // namespace

void rls_update(const RlsView& view, const double* x, const double* y, double* error) {
  const FlushDenormals flush;
  const RlsView rls = view;
  // The half leaves room for rounding.
  const bool far_from_cap = *rls.trace_bound < 0.5 * rls.limit * rls.forgetting;
  const double alpha = far_from_cap ? update_factors<false>(rls, x) : update_factors<true>(rls, x);

  for (size_t output = 0; output < rls.outputs; ++output) {
    double* theta = rls.coefficients + output * rls.padded;
    error[output] = y[output] - dot(theta, x, rls.padded);
    const double step = error[output] / alpha;
    for (size_t i = 0; i < rls.padded; i += kLanes) {
      store(theta + i, load(theta + i) + step * load(rls.gain + i));
    }
  }
}

}  // namespace dpc::DPC_ISA
