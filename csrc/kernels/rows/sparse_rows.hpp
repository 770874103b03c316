// A constant matrix that multiplies a vector, or the rows of a dense matrix.
#pragma once

#include <algorithm>

#include "kernels/rows/rows.hpp"
#include "simd/aligned.hpp"

namespace dpc {

inline size_t padded(size_t count) { return round_up(count, kRowUnit); }

class SparseRows {
 public:
  // `count` entries, a row after another.
  template <class Index>
  SparseRows(const RowKernels& kernels, size_t rows, size_t columns, size_t count,
             const Index* row_of, const Index* column_of, const double* values)
      : rows(rows),
        columns(columns),
        kernels_(kernels),
        starts_(rows + 1),
        column_of_(column_of, column_of + count),
        values_(values, values + count) {
    for (size_t entry = 0; entry < count; ++entry) ++starts_[row_of[entry] + 1];
    for (size_t row = 0; row < rows; ++row) starts_[row + 1] += starts_[row];
    if (count < kLeastForDense) return;
    height_ = padded(row_of[count - 1] + 1);
    length_ = 1 + *std::max_element(column_of, column_of + count);
    if (kDenseGain * count < height_ * length_) return;
    by_columns_.resize(length_ * height_);
    for (size_t entry = 0; entry < count; ++entry) {
      by_columns_[column_of[entry] * height_ + row_of[entry]] += values[entry];
    }
  }

  // `sum` has room for the rows, padded.
  void add_product(const double* v, double* sum) const {
    if (!by_columns_.empty()) {
      return kernels_.combine(by_columns_.data(), height_, nullptr, length_, height_, v, sum);
    }
    for (size_t row = 0, entry = 0; row < rows; ++row) {
      double own = sum[row];
      for (; entry < starts_[row + 1]; ++entry) own += values_[entry] * v[column_of_[entry]];
      sum[row] = own;
    }
  }

  // One row of the product with `dense`, whose rows are `width` long and as far apart.
  void add_row_product(size_t row, const double* dense, size_t width, double* sum) const {
    const size_t first = starts_[row];
    kernels_.combine(dense, width, column_of_.data() + first, starts_[row + 1] - first, width,
                     values_.data() + first, sum);
  }
  void row_times(size_t row, const double* dense, size_t width, double* result) const {
    std::fill_n(result, width, 0.0);
    add_row_product(row, dense, width, result);
  }

  // Of each entry, so some may repeat.
  const Buffer<uint32_t>& used_columns() const { return column_of_; }

  const size_t rows, columns;

 private:
  static constexpr size_t kLeastForDense = 100, kDenseGain = 12;

  const RowKernels& kernels_;
  Buffer<size_t> starts_;
  Buffer<uint32_t> column_of_;
  Buffer<double> values_;
  Aligned<double> by_columns_;  // without the zeros below and to the right
  size_t height_ = 0, length_ = 0;
};

}  // namespace dpc
