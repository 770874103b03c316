#include "kernels/ic/corners.hpp"

#include <cstdint>

#include "kernels/dense_algebra.hpp"

namespace dpc {
namespace {

// Updates are cheap but gather rounding errors, so they restart from scratch this often.
constexpr uint32_t kRestartPeriod = 1024;

// Writes the corner that `step` of the Gray code visits and Q s, and returns sᵀ Q s.
double visit(const double* form, size_t n, uint32_t step, double* signs, double* product) {
  const uint32_t code = step ^ step >> 1;
  for (size_t i = 0; i < n; ++i) signs[i] = code >> i & 1 ? -1 : 1;
  for (size_t i = 0; i < n; ++i) product[i] = dense::dot(form + i * n, signs, n);
  return dense::dot(signs, product, n);
}

}  // namespace

// s and -s give the same value, so the last sign stays fixed. Each step flips one other.
double largest_corner(const double* form, size_t n, double* signs) {
  double product[kLargestEnumeratedOrder], value = 0, largest = -1;
  uint32_t best = 0;
  for (uint32_t step = 0; step < uint32_t{1} << (n - 1); ++step) {
    if (step % kRestartPeriod == 0) {
      value = visit(form, n, step, signs, product);
    } else {
      const size_t i = __builtin_ctz(step);
      signs[i] = -signs[i];
      value += 4 * (signs[i] * product[i] + form[i * n + i]);
      dense::add_scaled(product, 2 * signs[i], form + i * n, n);
    }
    if (value > largest) largest = value, best = step;
  }
  return visit(form, n, best, signs, product);
}

}  // namespace dpc
