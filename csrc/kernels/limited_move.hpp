#pragma once

#include <algorithm>
#include <cmath>

namespace dpc {

// As near to `to` as the limits allow, to the last bit. The input's own win over the move's.
inline double limited_move(double from, double to, double largest, double lower, double upper) {
  to = std::clamp(to, from - largest, from + largest);
  // The sum may have rounded outwards.
  while (std::abs(to - from) > largest) to = std::nextafter(to, from);
  return std::min(std::max(to, lower), upper);
}

}  // namespace dpc
