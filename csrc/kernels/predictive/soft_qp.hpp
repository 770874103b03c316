// minimise ½ xᵀ H x + qᵀ x + Σ (price v + ½ stiffness v²)     with lower <= A x <= upper
//
// The first rows of A are hard, and x = 0 must satisfy them. The others are soft: v is how far each
// is outside its bounds.
#pragma once

#include <cmath>

#include "kernels/rows/sparse_rows.hpp"

namespace dpc {

struct SoftQp {
  SoftQp(size_t variables, size_t hard_rows, size_t soft_rows)
      : variables(variables),
        width(padded(variables)),
        hard_rows(hard_rows),
        rows(hard_rows + soft_rows),
        hessian(width * width),
        gradient(width),
        matrix(rows * width),
        norms(rows),
        lower(rows),
        upper(rows),
        price(rows, INFINITY),
        stiffness(rows) {}

  const double* row(size_t i) const { return matrix.data() + i * width; }
  double bound(size_t i, int side) const { return side < 0 ? lower[i] : upper[i]; }

  template <class Visit>
  void results(Visit visit) {
    visit("hessian", hessian), visit("gradient", gradient), visit("matrix", matrix);
    visit("norms", norms), visit("lower", lower), visit("upper", upper);
    visit("price", price), visit("stiffness", stiffness), visit("key", key);
  }

  const size_t variables, width, hard_rows, rows;
  Aligned<double> hessian, gradient, matrix;  // each row `width` long
  Buffer<double> norms, lower, upper, price, stiffness;
  // Problems with one key differ only in q and the bounds, and can share factors. 0 is no key.
  uint64_t key = 0;
};

}  // namespace dpc
