// The storage of a recursive least-squares estimator, laid out for one instruction set.
#pragma once

#include <algorithm>
#include <cmath>

#include "kernels/kernel_table.hpp"
#include "simd/aligned.hpp"

namespace dpc {

class RlsState {
 public:
  RlsState(const KernelTable& kernels, size_t features, size_t outputs, double forgetting,
           double initial_covariance, double limit)
      : features(features),
        outputs(outputs),
        kernels_(kernels),
        padded_(round_up(features, kernels.lanes)),
        forgetting_(forgetting),
        limit_(limit),
        triangle_(padded_ * (padded_ + kernels.lanes) / 2),
        diagonal_(padded_),
        coefficients_(outputs * padded_),
        gain_(padded_),
        x_(padded_) {
    for (size_t j = 0; j < padded_; ++j) factor(j, j) = 1.0;
    // The padding keeps a zero covariance, or forgetting would wind it up.
    std::fill_n(diagonal_.data(), features, initial_covariance);
  }

  void update(const double* x, const double* y, double* error) {
    std::copy_n(x, features, x_.data());
    const RlsView view{padded_,          outputs,          forgetting_,          limit_,
                       triangle_.data(), diagonal_.data(), coefficients_.data(), gain_.data(),
                       &trace_bound_};
    kernels_.rls_update(view, x_.data(), y, error);
  }

  // The entry of U, for row <= column.
  double& factor(size_t row, size_t column) {
    const size_t lanes = kernels_.lanes, block = column / lanes;
    const size_t tile = block * (block + 1) / 2 + row / lanes;
    return triangle_[(tile * lanes + column % lanes) * lanes + row % lanes];
  }
  // Call after writing to U or D.
  void forget_trace() { trace_bound_ = INFINITY; }
  double* diagonal() { return diagonal_.data(); }
  double* coefficients(size_t output) { return coefficients_.data() + output * padded_; }

  const size_t features, outputs;

 private:
  const KernelTable& kernels_;
  const size_t padded_;
  const double forgetting_, limit_;
  double trace_bound_ = INFINITY;
  Aligned<double> triangle_, diagonal_, coefficients_, gain_, x_;
};

}  // namespace dpc
