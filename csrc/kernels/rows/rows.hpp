// Dense algebra on rows that lie `stride` apart, for the control step.
//
// Every `width` is a multiple of kRowUnit on every instruction set, and rows are padded with zeros.
// Where `which` is not null it lists the rows; otherwise they are the first `count`.
#pragma once

#include <cstddef>
#include <cstdint>

namespace dpc {

constexpr size_t kRowUnit = 8;

struct RowKernels {
  // result[r] = row r · v
  void (*products)(const double* rows, size_t stride, const uint32_t* which, size_t count,
                   size_t width, const double* v, double* result);
  // sum += Σ factors[r] × row r
  void (*combine)(const double* rows, size_t stride, const uint32_t* which, size_t count,
                  size_t width, const double* factors, double* sum);
  // row r += factors[r] × v
  void (*add_outer)(double* rows, size_t stride, size_t count, size_t width, const double* factors,
                    const double* v);
  // The lower triangle of gram, (width, width), += factor × rowsᵀ rows; their stride is `width`
  void (*add_gram)(const double* rows, size_t count, size_t width, double factor, double* gram);
  // (a, b) ← (aa a + ab b, ba a + bb b)
  void (*mix)(double* a, double* b, size_t width, double aa, double ab, double ba, double bb);
  void (*apply_tanh)(double* row, size_t width);
};

}  // namespace dpc
