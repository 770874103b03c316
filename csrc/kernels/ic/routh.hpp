// Whether all eigenvalues of a small matrix have positive real parts, one matrix to a lane.
#pragma once

#include "kernels/ic/sampling.hpp"
#include "simd/vector.hpp"

namespace dpc::DPC_ISA {

constexpr double kEpsilon = 0x1p-52;

// The coefficients of det(sI + A), highest power first, by Berkowitz's method, which has no pivots
// for the lanes to disagree on. With kMajorant, every term is added: given |A|, the result bounds
// the terms' magnitudes, and so the rounding error.
template <size_t kOrder, bool kMajorant>
DPC_INLINE void characteristic_polynomial(const Doubles (*a)[kOrder], Doubles* polynomial) {
  polynomial[0] = broadcast(1.0);
  DPC_UNROLL
  for (size_t r = 0; r < kOrder; ++r) {
    // The polynomial of the leading r rows is extended by the series (a_rr, -R C, R A C, ...).
    Doubles series[kOrder], column[kOrder], next[kOrder];
    series[0] = a[r][r];
    DPC_UNROLL
    for (size_t i = 0; i < r; ++i) column[i] = a[i][r];
    for (size_t power = 1; power <= r; ++power) {
      const auto times_column = [&](size_t i) {
        Doubles sum = a[i][0] * column[0];
        for (size_t j = 1; j < r; ++j) sum += a[i][j] * column[j];
        return sum;
      };
      series[power] = kMajorant || power % 2 == 0 ? times_column(r) : -times_column(r);
      if (power == r) break;
      for (size_t i = 0; i < r; ++i) next[i] = times_column(i);
      for (size_t i = 0; i < r; ++i) column[i] = next[i];
    }
    polynomial[r + 1] = Doubles{};
    for (size_t k = r + 1; k > 0; --k) {
      for (size_t j = 0; j < k; ++j) polynomial[k] += series[j] * polynomial[k - 1 - j];
    }
  }
}

// Routh's test on coefficients known to within `error`, in place. Gives a Verdict in each lane.
template <size_t kOrder>
DPC_INLINE Integers routh_verdicts(Doubles* value, Doubles* error) {
  Integers violates{}, positive = ~Integers{};
  DPC_UNROLL
  for (size_t k = 1; k <= kOrder; ++k) violates |= value[k] < -error[k];
  DPC_UNROLL
  for (size_t k = 1; k <= kOrder; ++k) {
    violates |= positive & (value[k] < -error[k]);
    positive &= value[k] > 2 * error[k];  // so the true pivot is at least half this one
    if (k + 2 > kOrder) continue;
    const Doubles reciprocal = 1 / value[k], ratio = value[k - 1] * reciprocal;
    const Doubles ratio_error =
        2 * (error[k - 1] + ratio * error[k]) * reciprocal + 2 * kEpsilon * ratio;
    for (size_t j = k + 1; j < kOrder; j += 2) {
      error[j] += kEpsilon * magnitude(value[j]) + (ratio + ratio_error) * error[j + 1] +
                  ratio_error * magnitude(value[j + 1]);
      value[j] -= ratio * value[j + 1];
    }
  }
  return (violates & int64_t{kViolates}) | (~(violates | positive) & int64_t{kUndecided});
}

template <size_t kOrder>
DPC_INLINE Integers eigenvalue_verdicts(Doubles (*a)[kOrder]) {
  Doubles value[kOrder + 1], error[kOrder + 1];
  characteristic_polynomial<kOrder, false>(a, value);
  for (size_t i = 0; i < kOrder; ++i) {
    for (size_t j = 0; j < kOrder; ++j) a[i][j] = magnitude(a[i][j]);
  }
  characteristic_polynomial<kOrder, true>(a, error);
  // No term passes through more than kOrder² + 2 kOrder roundings, of half an epsilon each.
  for (Doubles& bound : error) bound *= (kOrder * kOrder + 2 * kOrder) * kEpsilon;
  return routh_verdicts<kOrder>(value, error);
}

}  // namespace dpc::DPC_ISA
