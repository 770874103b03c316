// Small dense linear algebra on rows in plain arrays, for the kernels that are compiled once.
#pragma once

#include <cmath>
#include <cstddef>

namespace dpc::dense {

inline double dot(const double* a, const double* b, size_t count) {
  double sums[4] = {};  // apart, since one would wait for each addition
  for (; count >= 4; count -= 4, a += 4, b += 4) {
    for (size_t i = 0; i < 4; ++i) sums[i] += a[i] * b[i];
  }
  double sum = (sums[0] + sums[2]) + (sums[1] + sums[3]);
  for (size_t i = 0; i < count; ++i) sum += a[i] * b[i];
  return sum;
}

inline void add_scaled(double* to, double factor, const double* from, size_t count) {
  for (size_t i = 0; i < count; ++i) to[i] += factor * from[i];
}

// Adds factor × v vᵀ to the lower triangle.
inline void add_outer(double* matrix, double factor, const double* v, size_t n) {
  for (size_t i = 0; i < n; ++i) add_scaled(matrix + i * n, factor * v[i], v, i + 1);
}

// Replaces the lower triangle by its Cholesky factor L. False if it is not positive definite.
inline bool factorise(double* matrix, size_t n) {
  for (size_t i = 0; i < n; ++i) {
    double* row = matrix + i * n;
    for (size_t j = 0; j < i; ++j) {
      row[j] = (row[j] - dot(row, matrix + j * n, j)) / matrix[j * n + j];
    }
    const double pivot = row[i] - dot(row, row, i);
    if (!(pivot > 0)) return false;
    row[i] = std::sqrt(pivot);
  }
  return true;
}

// v ← L⁻¹ v
inline void forward_substitute(const double* factor, double* v, size_t n) {
  for (size_t i = 0; i < n; ++i) v[i] = (v[i] - dot(factor + i * n, v, i)) / factor[i * n + i];
}

// v ← L⁻ᵀ v
inline void back_substitute(const double* factor, double* v, size_t n) {
  for (size_t i = n; i-- > 0;) {
    v[i] /= factor[i * n + i];
    add_scaled(v, -v[i], factor + i * n, i);
  }
}

}  // namespace dpc::dense
