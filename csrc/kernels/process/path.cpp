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

}  // namespace dpc
