#include "kernels/process/sampling.hpp"

#include <algorithm>
#include <cmath>
#include <vector>

#include "kernels/dense_algebra.hpp"

namespace dpc {
namespace {

// The top rows, (order, order + 1), of a square matrix whose last row is zero.
using Block = std::vector<double>;

constexpr double kLargestNorm = 0.25, kMostHalvings = 1100;
constexpr int kTerms = 13;

// result = own × left + shared × left right
void combine(const Block& left, const Block& right, size_t order, double own, double shared,
             Block& result) {
  const size_t width = order + 1;
  for (size_t i = 0; i < result.size(); ++i) result[i] = own * left[i];
  for (size_t i = 0; i < order; ++i) {
    for (size_t j = 0; j < order; ++j)
      dense::add_scaled(&result[i * width], shared * left[i * width + j], &right[j * width], width);
  }
}

// exp(system × time) - I, by scaling and squaring. Leaving out I keeps the digits of a slow lag
// beside a fast one.
Block change_over(const double* system, size_t order, double time) {
  Block small(system, system + order * (order + 1)), change(small.size()), next(change);
  double norm = kLargestNorm;
  for (size_t i = 0; i < order; ++i) {
    double sum = 0;
    for (size_t j = 0; j < order; ++j) sum += std::abs(system[i * (order + 1) + j]);
    norm = std::max(norm, sum * time);
  }
  const int halvings = std::min(kMostHalvings, std::ceil(std::log2(norm / kLargestNorm)));
  for (double& each : small) each *= std::ldexp(time, -halvings);
  for (int term = kTerms; term > 0; --term, change.swap(next))
    combine(small, change, order, 1.0 / term, 1.0 / term, next);
  for (int i = 0; i < halvings; ++i, change.swap(next)) combine(change, change, order, 2, 1, next);
  return change;
}

}  // namespace

void sample_path(const double* system, size_t order, double fraction, double* sampled) {
  const Block whole = change_over(system, order, 1);
  const Block late = fraction ? change_over(system, order, 1 - fraction) : whole;
  for (size_t i = 0; i < order; ++i, sampled += order + 2) {
    const size_t first = i * (order + 1), last = first + order;
    std::copy_n(&whole[first], order, sampled);
    sampled[i] += 1;
    sampled[order] = late[last], sampled[order + 1] = whole[last] - late[last];
  }
}

}  // namespace dpc
