// Taking in the input that the plant really got.
#pragma once

#include <algorithm>
#include <cmath>

#include "kernels/control/screen.hpp"

namespace dpc {

constexpr double kGuessedInputSpan = 100;  // by which to screen an input whose range is not known

struct Actuators {
  size_t count;
  const double *span, *lower, *upper;

  bool believes(size_t i, double applied, double in_force) const {
    const double width = upper[i] - lower[i];
    const double scale = std::max(span[i], std::isfinite(width) ? width : kGuessedInputSpan);
    return Sensor{scale, -INFINITY, INFINITY, INFINITY}.believes(applied, in_force);
  }

  // Replaces each of `u` by what was applied, if that can be true. `manual` may be null.
  void take(const double* applied, double* u, double* manual) const {
    bool are_near = true;
    for (size_t i = 0; i < count; ++i) are_near &= std::abs(applied[i] - u[i]) <= span[i];
    for (size_t i = 0; i < count; ++i) {
      if (!are_near && !believes(i, applied[i], u[i])) continue;
      if (manual && applied[i] != u[i]) manual[i] = applied[i];
      u[i] = applied[i];
    }
  }
};

}  // namespace dpc
