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
    x2 = path.a22 * x2 + (path.a21 * x1 + (path.late[1] * now + path.early[1] * before));
    x1 = path.a11 * x1 + (path.late[0] * now + path.early[0] * before);
    before = now;
  }
}

}  // namespace dpc
