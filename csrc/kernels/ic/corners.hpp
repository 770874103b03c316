// The largest value of a quadratic form on the corners of the unit cube.
#pragma once

#include <cstddef>

namespace dpc {

constexpr size_t kLargestEnumeratedOrder = 24;

// Returns max sᵀ Q s over s in {-1, 1}ⁿ, for a symmetric Q, and writes that s to `signs`.
double largest_corner(const double* form, size_t n, double* signs);

}  // namespace dpc
