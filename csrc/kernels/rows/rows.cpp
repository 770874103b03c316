#include "kernels/rows/rows.hpp"

#include "simd/tanh.hpp"

namespace dpc::DPC_ISA {
namespace {

constexpr size_t kUnit = kRowUnit / kLanes;  // vectors

void products(const double* rows, size_t stride, const uint32_t* which, size_t count, size_t width,
              const double* v, double* result) {
  constexpr size_t kTogether = 8;
  const auto row = [&](size_t r)
                       DPC_INLINE_LAMBDA { return rows + (which ? which[r] : r) * stride; };
  size_t first = 0;
  for (; first + kTogether <= count; first += kTogether) {
    const double* each[kTogether];
    Doubles sums[kTogether] = {};
    DPC_UNROLL
    for (size_t r = 0; r < kTogether; ++r) each[r] = row(first + r);
    for (size_t i = 0; i < width; i += kLanes) {
      const Doubles part = load(v + i);
      DPC_UNROLL
      for (size_t r = 0; r < kTogether; ++r) sums[r] += load(each[r] + i) * part;
    }
    DPC_UNROLL
    for (size_t r = 0; r < kTogether; r += kLanes) store(result + first + r, sum_each(sums + r));
  }
  for (; first < count; ++first) result[first] = dot(row(first), v, width);
}

template <size_t kVectors>
void combine_tile(const double* rows, size_t stride, const uint32_t* which, size_t count,
                  size_t width, const double* factors, double* sum) {
  if constexpr (kVectors > kUnit) {
    if (width < kVectors * kLanes)
      return combine_tile<kVectors - kUnit>(rows, stride, which, count, width, factors, sum);
  }
  Doubles sums[kVectors];
  DPC_UNROLL
  for (size_t v = 0; v < kVectors; ++v) sums[v] = load(sum + v * kLanes);
  for (size_t r = 0; r < count; ++r) {
    const double* row = rows + (which ? which[r] : r) * stride;
    const Doubles factor = broadcast(factors[r]);
    DPC_UNROLL
    for (size_t v = 0; v < kVectors; ++v) sums[v] += factor * load(row + v * kLanes);
  }
  DPC_UNROLL
  for (size_t v = 0; v < kVectors; ++v) store(sum + v * kLanes, sums[v]);
}

void combine(const double* rows, size_t stride, const uint32_t* which, size_t count, size_t width,
             const double* factors, double* sum) {
  constexpr size_t kVectors = 14 / kUnit * kUnit;
  for (size_t i = 0; i < width; i += kVectors * kLanes) {
    combine_tile<kVectors>(rows + i, stride, which, count, width - i, factors, sum + i);
  }
}

void add_outer(double* rows, size_t stride, size_t count, size_t width, const double* factors,
               const double* v) {
  for (size_t r = 0; r < count; ++r, rows += stride) {
    const Doubles factor = broadcast(factors[r]);
    for (size_t i = 0; i < width; i += kRowUnit) {
      DPC_UNROLL
      for (size_t j = 0; j < kRowUnit; j += kLanes) {
        store(rows + i + j, load(rows + i + j) + factor * load(v + i + j));
      }
    }
  }
}

// Only the tiles that reach the lower triangle.
void add_gram(const double* rows, size_t count, size_t width, double factor, double* gram) {
  constexpr size_t kHeight = 8 / kUnit;
  for (size_t top = 0; top < width; top += kHeight) {
    for (size_t left = 0; left <= top; left += kRowUnit) {
      Doubles sums[kHeight][kUnit] = {};
      for (const double* row = rows; row < rows + count * width; row += width) {
        DPC_UNROLL
        for (size_t i = 0; i < kHeight; ++i) {
          DPC_UNROLL
          for (size_t v = 0; v < kUnit; ++v)
            sums[i][v] += row[top + i] * load(row + left + v * kLanes);
        }
      }
      DPC_UNROLL
      for (size_t i = 0; i < kHeight; ++i) {
        DPC_UNROLL
        for (size_t v = 0; v < kUnit; ++v) {
          double* at = gram + (top + i) * width + left + v * kLanes;
          store(at, load(at) + factor * sums[i][v]);
        }
      }
    }
  }
}

void mix(double* a, double* b, size_t width, double aa, double ab, double ba, double bb) {
  for (size_t i = 0; i < width; i += kLanes) {
    const Doubles first = load(a + i), second = load(b + i);
    store(a + i, aa * first + ab * second);
    store(b + i, ba * first + bb * second);
  }
}

void apply_tanh(double* row, size_t width) {
  for (size_t i = 0; i < width; i += kLanes) store(row + i, tanh(load(row + i)));
}

}  // namespace

extern const RowKernels row_kernels;
const RowKernels row_kernels{products, combine, add_outer, add_gram, mix, apply_tanh};

}  // namespace dpc::DPC_ISA
