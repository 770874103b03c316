#pragma once

#include "simd/vector.hpp"

namespace dpc::DPC_ISA {

constexpr double inverse_factorial(int n) { return n < 2 ? 1.0 : inverse_factorial(n - 1) / n; }

// The Taylor series of exp from the power kFirst to the power 13, divided by r^kFirst.
template <int kFirst>
DPC_INLINE Doubles exp_series(Doubles r) {
  constexpr double kCoefficient = inverse_factorial(kFirst);
  if constexpr (kFirst == 13) {
    return broadcast(kCoefficient);
  } else {
    return kCoefficient + r * exp_series<kFirst + 1>(r);
  }
}

// tanh |x| = e / (e + 2) with e = exp(2|x|) - 1, which keeps the relative error to a few units in
// the last place near zero too. NaN stays NaN.
DPC_INLINE Doubles tanh(Doubles x) {
  constexpr double kSaturated = 40.0;
  constexpr double kLog2E = 1.4426950408889634;
  constexpr double kLn2High = 0x1.62e42feep-1, kLn2Low = 0x1.a39ef35793c76p-33;
  // Adding this rounds to an integer and leaves it, biased as an exponent, in the low bits.
  constexpr double kRounder = 0x1.8p52 + 1023;

  const Integers sign = (Integers)x & INT64_MIN;
  Doubles z = 2.0 * (Doubles)((Integers)x ^ sign);
  z = z > kSaturated ? broadcast(kSaturated) : z;

  const Doubles rounded = z * kLog2E + kRounder;
  const Doubles k = rounded - kRounder;
  const Doubles r = (z - k * kLn2High) - k * kLn2Low;
  const Doubles two_to_k = (Doubles)((Vector<uint64_t>)rounded << 52);
  const Doubles e = two_to_k * (r + r * r * exp_series<2>(r)) + (two_to_k - 1.0);
  return (Doubles)((Integers)(e / (e + 2.0)) | sign);
}

}  // namespace dpc::DPC_ISA
