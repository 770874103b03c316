#include "kernels/magnitude_check.hpp"

#include "simd/vector.hpp"

namespace dpc::DPC_ISA {

bool is_within(const double* values, size_t count, double largest) {
  if (count < kLanes) {
    bool within = true;
    for (size_t i = 0; i < count; ++i) within &= __builtin_fabs(values[i]) <= largest;
    return within;
  }
  Integers within = magnitude(load(values + count - kLanes)) <= largest;
  for (size_t i = 0; i + kLanes < count; i += kLanes)
    within &= magnitude(load(values + i)) <= largest;
  return all_lanes(within);
}

}  // namespace dpc::DPC_ISA
