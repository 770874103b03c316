#include "kernels/process/path.hpp"

#include "simd/denormals.hpp"

namespace dpc {

void run_path(const SampledPath& given, const double* u, size_t begin, size_t end,
              const double* start, double* first, double* second) {
  if (begin >= end) return;
  const DPC_ISA::FlushDenormals flush;
  const SampledPath path = given;  // a copy, which the stores below cannot alias
  double x1 = start[0], x2 = start[1], before = u[begin > path.delay ? begin - path.delay - 1 : 0];
  for (size_t k = begin; k < end; ++k) {
    *first++ = x1, *second++ = x2;
    const double now = u[k > path.delay ? k - path.delay : 0];
    const double *top = path.rows[0], *bottom = path.rows[1];
    const double next = top[0] * x1 + (top[1] * x2 + (top[2] * now + top[3] * before));
    x2 = bottom[1] * x2 + (bottom[0] * x1 + (bottom[2] * now + bottom[3] * before));
    x1 = next;
    before = now;
  }
}

void path_columns(const SampledPath& given, PathColumns columns, const double* u, int64_t first,
                  const int64_t* readings, size_t count, double* table, size_t stride) {
  const DPC_ISA::FlushDenormals flush;
  const SampledPath path = given;
  const double *top = path.rows[0], *bottom = path.rows[1];
  double *zero = table + stride, *of_first = zero + columns.has_zero * stride,
         *of_second = of_first + columns.frees_first * stride;
  // The three runs go side by side, since each waits for its own last result.
  double x1[3] = {u[0], 1, 0}, x2[3] = {columns.integrates ? 0 : u[0], 0, 1}, before = u[0];
  for (size_t k = 0, read = 0; read < count; ++k) {
    if (int64_t(k) + first >= readings[read]) {
      table[read] = x2[0];
      if (columns.has_zero) zero[read] = columns.integrates ? x1[0] : x1[0] - x2[0];
      if (columns.frees_first) of_first[read] = x2[1];
      if (columns.frees_second) of_second[read] = x2[2];
      ++read;
    }
    const double now = u[k > path.delay ? k - path.delay : 0];
    const double drive[2] = {top[2] * now + top[3] * before, bottom[2] * now + bottom[3] * before};
    for (size_t run = 0; run < 3; ++run) {
      const double next = top[0] * x1[run] + (top[1] * x2[run] + (run ? -0.0 : drive[0]));
      x2[run] = bottom[1] * x2[run] + (bottom[0] * x1[run] + (run ? -0.0 : drive[1]));
      x1[run] = next;
    }
    before = now;
  }
}

}  // namespace dpc
