// Adding up a polynomial's terms, in one order for single numbers and for vectors of them.
#pragma once

#include "kernels/narmax/polynomial.hpp"
#include "simd/denormals.hpp"
#include "simd/vector.hpp"

namespace dpc::DPC_ISA {

// Factors of padding that get loops of their own.
template <size_t kDegree>
constexpr size_t kMostSkipped = kDegree ? kDegree - 1 : 2;

// kDegree is 0 where the degree is known only at run time.
template <size_t kDegree>
struct TermSums {
  const PolynomialView p;
  const int32_t* const offsets;  // of p.summands, in the table at hand

  DPC_INLINE size_t degree() const { return kDegree ? kDegree : p.degree; }

  // Skipping a term's padding leaves its product as it is, to the last bit.
  template <class T>
  DPC_INLINE T plus_term(T sum, const T* row, size_t term, size_t skip) const {
    const int32_t* factors = offsets + term * degree();
    T product = p.summands.coefficients[term] - T{};
    for (size_t f = skip; f + 1 < degree(); ++f) product *= row[factors[f]];
    return sum + product * row[factors[degree() - 1]];
  }

  // For kRows rows, which lie one entry apart.
  template <size_t kRows, class T>
  DPC_INLINE void of_inputs(const T* row, size_t output, T* result) const {
    T sums[kRows] = {};
    size_t term = p.first_term[output];
    const size_t end = p.summands.first_fed_back[output];
    DPC_UNROLL
    for (size_t pass = 0; pass <= kMostSkipped<kDegree>; ++pass) {
      const size_t skip = kMostSkipped<kDegree> - pass;
      if (skip > 0 && kRows == 1) continue;
      for (; term < end && (skip == 0 || p.summands.padding[term] >= skip); ++term) {
        DPC_UNROLL
        for (size_t k = 0; k < kRows; ++k) sums[k] = plus_term(sums[k], row + k, term, skip);
      }
    }
    DPC_UNROLL
    for (size_t k = 0; k < kRows; ++k) result[k] = sums[k];
  }

  template <class T>
  DPC_INLINE T plus_feedback(T even, const T* row, size_t output, size_t skip = 0) const {
    T odd{};
    size_t term = p.summands.first_fed_back[output];
    for (; term + 2 <= p.first_term[output + 1]; term += 2) {
      odd = plus_term(odd, row, term, skip);
      even = plus_term(even, row, term + 1, skip);
    }
    return term < p.first_term[output + 1] ? plus_term(even + odd, row, term, skip) : even + odd;
  }
};

template <class Work>
size_t with_term_sums(const PolynomialView& p, const int32_t* offsets, Work work) {
  FlushDenormals flush;
  switch (p.degree) {
    case 1:
      return work(TermSums<1>{p, offsets});
    case 2:
      return work(TermSums<2>{p, offsets});
    case 3:
      return work(TermSums<3>{p, offsets});
    default:
      return work(TermSums<0>{p, offsets});
  }
}

}  // namespace dpc::DPC_ISA
