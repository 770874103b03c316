#include "kernels/narmax/polynomial.hpp"

#include "kernels/narmax/term_sums.hpp"

namespace dpc::DPC_ISA {
namespace {

template <size_t kDegree>
struct Evaluator : TermSums<kDegree> {
  using TermSums<kDegree>::p;
  using TermSums<kDegree>::degree;
  const Tangents t;

  Evaluator(const TermSums<kDegree>& sums, const Tangents& t) : TermSums<kDegree>(sums), t(t) {}

  DPC_INLINE double* tangent(size_t row, size_t channel) const {
    return t.values + ((row & t.row_mask) * p.width + channel) * t.directions;
  }

  DPC_INLINE double value(const double* row, size_t output) const {
    double driven;
    this->template of_inputs<1>(row, output, &driven);
    return this->plus_feedback(driven, row, output);
  }

  // The value, with its tangent written to `result`.
  DPC_INLINE double value(const double* row, size_t k, size_t output, double* result) const {
    const size_t first_link = p.first_link[output], end_link = p.first_link[output + 1];
    for (size_t link = first_link; link < end_link; ++link) p.slopes[link] = 0;
    for (size_t d = 0; d < t.directions; ++d) result[d] = 0;
    for (size_t term = p.first_term[output]; term < p.first_term[output + 1]; ++term) {
      const int32_t* offsets = p.offsets + term * degree();
      double monomial = 1;
      for (size_t f = 0; f < degree(); ++f) {
        double slope = p.coefficients[term];
        for (size_t other = 0; other < degree(); ++other) {
          if (other != f) slope *= row[offsets[other]];
        }
        const uint32_t link = p.link_of_factor[term * degree() + f];
        if (moves(p.links[link])) p.slopes[link] += slope;
        monomial *= row[offsets[f]];
      }
      if (t.by_coefficients) result[term] = monomial;
    }
    for (size_t link = first_link; link < end_link; ++link) {
      if (!moves(p.links[link])) continue;
      const double slope = p.slopes[link];
      const double* __restrict source = tangent(k - p.links[link].lag, p.links[link].channel);
      for (size_t d = 0; d < t.directions; ++d) result[d] += slope * source[d];
    }
    return value(row, output);
  }

  DPC_INLINE bool moves(Lagged link) const {
    return link.channel >= (t.by_coefficients ? p.first_output : 1);
  }

  DPC_INLINE void copy_tangents(size_t k, size_t first_channel, double* jacobian) const {
    const size_t count = p.outputs * t.directions;
    __builtin_memcpy(jacobian + (k - p.memory) * count, tangent(k, first_channel),
                     count * sizeof(double));
  }

  template <bool kTangents>
  size_t run(double* table, size_t rows, double* jacobian) const {
    for (size_t k = p.memory; k < rows; ++k) {
      double* row = table + k * p.width;
      for (size_t o = 0; o < p.outputs; ++o) {
        const size_t channel = p.first_output + o;
        const double y = kTangents ? value(row, k, o, tangent(k, channel)) : value(row, o);
        if (!(__builtin_fabs(y) <= kDiverged)) return k;
        row[channel] = y;
        if (kTangents && t.by_coefficients) {
          __builtin_memset(tangent(k, channel + p.outputs), 0, t.directions * sizeof(double));
        }
      }
      if (kTangents && jacobian) copy_tangents(k, p.first_output, jacobian);
    }
    return rows;
  }

  size_t filter(double* table, size_t rows, const bool* usable, double* jacobian) const {
    const size_t first_residual = p.first_output + p.outputs;
    for (size_t k = p.memory; k < rows; ++k) {
      double* row = table + k * p.width;
      for (size_t o = 0; o < p.outputs; ++o) {
        double& y = row[p.first_output + o];
        double* slope = t.values ? tangent(k, first_residual + o) : nullptr;
        const double predicted = slope ? value(row, k, o, slope) : value(row, o);
        const bool is_missing = y != y, counts = usable[k] && !is_missing;
        if ((counts || is_missing) && !(__builtin_fabs(predicted) <= kDiverged)) return k;
        if (is_missing) y = predicted;
        row[first_residual + o] = counts ? y - predicted : 0;
        for (size_t d = 0; slope && d < t.directions; ++d) slope[d] = counts ? -slope[d] : 0;
      }
      if (t.values && jacobian) copy_tangents(k, first_residual, jacobian);
    }
    return rows;
  }
};

template <class Work>
size_t with_evaluator(const PolynomialView& p, const Tangents& t, Work work) {
  return with_term_sums(p, p.summands.offsets,
                        [&](const auto& sums) { return work(Evaluator(sums, t)); });
}

}  // namespace

size_t polynomial_run(const PolynomialView& p, double* table, size_t rows, const Tangents& t,
                      double* jacobian) {
  return with_evaluator(p, t, [&](const auto& evaluator) {
    return t.values ? evaluator.template run<true>(table, rows, jacobian)
                    : evaluator.template run<false>(table, rows, nullptr);
  });
}

size_t polynomial_filter(const PolynomialView& p, double* table, size_t rows, const bool* usable,
                         const Tangents& t, double* jacobian) {
  return with_evaluator(
      p, t, [&](const auto& evaluator) { return evaluator.filter(table, rows, usable, jacobian); });
}

}  // namespace dpc::DPC_ISA
