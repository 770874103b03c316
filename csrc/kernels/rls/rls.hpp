// Recursive least squares in Bierman's factored form, P = U D Uᵀ = Σ d_j u_j u_jᵀ.
//
// With α = λ and k = 0, a sample x updates the columns of the unit upper triangle U in turn:
//
//   f = u_jᵀ x     α' = α + d_j f²     u_j' = u_j - (f / α) k     k += d_j f u_j
//   d_j' = min(d_j α / (α' λ), limit / |u_j'|²)
//
// and then θ += (y - θ x) kᵀ / α. Positive d keeps P positive definite whatever the rounding. The
// limit caps each term's share of trace P, so unexcited directions cannot wind up while excited
// ones go on forgetting. A sample raises the trace by 1 / λ at most, so while a bound on it is
// under the limit no cap can act, and the norms need not be taken.
#pragma once

#include <cstddef>

namespace dpc {

struct RlsView {
  size_t padded;  // features, rounded up to whole vectors
  size_t outputs;
  double forgetting;
  double limit;
  // U in square tiles of one vector a side: a block of columns after another, each from the top
  // down to the diagonal, and within a tile one vector a column.
  double* triangle;
  double* diagonal;      // (padded)
  double* coefficients;  // (outputs, padded)
  double* gain;          // (padded) scratch
  double* trace_bound;
};

// x is (padded), zero beyond the features. Writes the error before the update, y - θ x.
using RlsUpdate = void(const RlsView& rls, const double* x, const double* y, double* error);

}  // namespace dpc
