// The factors of Goldfarb and Idnani's method, which each change of the active set updates.
//
// With the held rows as the columns of N, J Jᵀ is the inverse of the Hessian, and Jᵀ N is the
// triangle R over zeros. Row j of the storage is column j of J and then row j of R, since both
// always change alike.
#pragma once

#include "kernels/predictive/soft_qp.hpp"

namespace dpc {

class Factors {
 public:
  Factors(const RowKernels& kernels, size_t variables);

  // With no row held. False unless the Hessian is positive definite.
  bool start(const SoftQp& qp);

  // Takes `row` as the one that the next calls are about.
  void choose(const double* row);
  // How the minimum answers a force on it: x by -direction(), and the held rows' forces by
  // -reaction(). Returns how fast the row's own value falls, which is 0 if the held rows fix it.
  double respond();
  // After respond().
  void hold();
  // Adds stiffness × row rowᵀ to the Hessian. False, with no change, if that would lose digits.
  bool stiffen(double stiffness);
  void release(size_t position);

  // The step in x, as direction(), that cancels the Lagrangian's `gradient` and closes the held
  // rows' `gaps`; their forces change by -reaction(). Returns its length in the Hessian's norm.
  double newton_step(const double* gradient, const double* gaps);

  const double* direction() const { return direction_.data(); }
  const double* reaction() const { return reaction_.data(); }

  Aligned<double> storage;
  size_t held = 0;

 private:
  double* column(size_t j) { return storage.data() + j * stride_; }
  double* triangle(size_t j) { return column(j) + width_; }
  void back_substitute();

  const RowKernels& kernels_;
  const size_t n_, width_, stride_;
  Aligned<double> shares_, direction_, reaction_, scratch_, cholesky_;
};

}  // namespace dpc
