// A constant matrix that multiplies a vector, or the rows of a dense matrix.
#pragma once

#include <algorithm>
#include <vector>

#include "kernels/rows/rows.hpp"
#include "simd/aligned.hpp"

namespace dpc {

inline size_t padded(size_t count) { return round_up(count, kRowUnit); }

class SparseRows {
 public:
  // `count` entries, a row after another.
  SparseRows(const RowKernels& kernels, size_t rows, size_t columns, size_t count,
             const int64_t* row_of, const int64_t* column_of, const double* values)
      : rows(rows),
        columns(columns),
        kernels_(kernels),
        starts_(rows + 1),
        column_of_(column_of, column_of + count),
        values_(values, values + count) {
    for (size_t entry = 0; entry < count; ++entry) ++starts_[row_of[entry] + 1];
    for (size_t row = 0; row < rows; ++row) starts_[row + 1] += starts_[row];
    if (count < kLeastForDense || kDenseGain * count < padded(rows) * columns) return;
    by_columns_.resize(columns * padded(rows));
    for (size_t entry = 0; entry < count; ++entry) {
      by_columns_[column_of[entry] * padded(rows) + row_of[entry]] += values[entry];
    }
  }

  // `result` has room for the rows, padded.
  void times_vector(const double* v, double* result) const {
    if (!by_columns_.empty()) {
      std::fill_n(result, padded(rows), 0.0);
      return kernels_.combine(by_columns_.data(), padded(rows), nullptr, columns, padded(rows), v,
                              result);
    }
    for (size_t row = 0, entry = 0; row < rows; ++row) {
      double sum = 0;
      for (; entry < starts_[row + 1]; ++entry) sum += values_[entry] * v[column_of_[entry]];
      result[row] = sum;
    }
  }

  // One row of the product with `dense`, whose rows are `width` long and as far apart.
  void row_times(size_t row, const double* dense, size_t width, double* result) const {
    const size_t first = starts_[row];
    std::fill_n(result, width, 0.0);
    kernels_.combine(dense, width, column_of_.data() + first, starts_[row + 1] - first, width,
                     values_.data() + first, result);
  }

  const size_t rows, columns;

 private:
  static constexpr size_t kLeastForDense = 100, kDenseGain = 12;

  const RowKernels& kernels_;
  std::vector<size_t> starts_;
  std::vector<uint32_t> column_of_;
  std::vector<double> values_;
  Aligned<double> by_columns_;
};

}  // namespace dpc
