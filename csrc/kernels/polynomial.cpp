#include "kernels/polynomial.hpp"

#include "simd/denormals.hpp"
#include "simd/vector.hpp"

namespace dpc::DPC_ISA {
namespace {

constexpr size_t kWarmUpShare = 32, kLongestWarmUp = 20000;

// kDegree is 0 where the degree is known only at run time.
template <size_t kDegree>
struct Evaluator {
  const PolynomialView p;
  const Tangents t;

  DPC_INLINE size_t degree() const { return kDegree ? kDegree : p.degree; }

  DPC_INLINE double* tangent(size_t row, size_t channel) const {
    return t.values + ((row & t.row_mask) * p.width + channel) * t.directions;
  }

  template <class T>
  DPC_INLINE T plus_term(T sum, const T* row, size_t term) const {
    const int32_t* offsets = p.offsets + term * degree();
    T product = p.coefficients[term] - T{};
    for (size_t f = 0; f + 1 < degree(); ++f) product *= row[offsets[f]];
    return sum + product * row[offsets[degree() - 1]];
  }

  template <class T>
  DPC_INLINE T value(const T* row, size_t output) const {
    // Backwards: the first terms chosen hold the latest output, which is ready last.
    T even{}, odd{};
    size_t term = p.first_term[output + 1];
    for (; term >= p.first_term[output] + 2; term -= 2) {
      odd = plus_term(odd, row, term - 1);
      even = plus_term(even, row, term - 2);
    }
    return term > p.first_term[output] ? plus_term(even + odd, row, term - 1) : even + odd;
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

  // Rows `first` to `end` of every lane, the lanes being `spacing` rows apart. `table` holds their
  // histories, before and after. What a lane writes while it warms up, the lane before it
  // overwrites.
  bool run_lanes(const LongRun run, Doubles* table, size_t spacing, size_t first,
                 size_t end) const {
    const size_t inputs = p.first_output - 1, lead = p.memory * p.width;
    const double *origin = run.origins, *size = origin + inputs + p.outputs;
    Integers within = ~Integers{};
    for (size_t top = first; top < end; top += kRowsInBlock) {
      const size_t height = smaller(kRowsInBlock, end - top);
      Doubles* row = table + lead;
      for (size_t k = top; k < top + height; ++k, row += p.width) {
        for (size_t i = 0; i < inputs; ++i) {
          Doubles given{};
          DPC_UNROLL
          for (size_t lane = 0; lane < kLanes; ++lane)
            given[lane] = run.inputs[(lane * spacing + k) * inputs + i];
          row[1 + i] = (given - origin[i]) / size[i];
        }
        for (size_t o = 0; o < p.outputs; ++o) {
          const Doubles y = row[p.first_output + o] = value<Doubles>(row, o);
          within &= (y <= kDiverged) & (y >= -kDiverged);
          const Doubles unscaled = in_register(y * size[inputs + o]) + origin[inputs + o];
          DPC_UNROLL
          for (size_t lane = 0; lane < kLanes; ++lane)
            run.outputs[(lane * spacing + k) * p.outputs + o] = unscaled[lane];
        }
      }
      for (size_t i = 0; i < lead; ++i) table[i] = table[height * p.width + i];
    }
    for (size_t lane = 0; lane < kLanes; ++lane) {
      if (!within[lane]) return false;
    }
    return true;
  }

  bool long_run(const LongRun& run) const {
    const size_t lead = p.memory * p.width, cells = lead + kRowsInBlock * p.width;
    const size_t spacing = (run.rows - smaller(run.rows / kWarmUpShare, kLongestWarmUp)) / kLanes;
    const size_t warm_up = run.rows - kLanes * spacing;
    Doubles *table = reinterpret_cast<Doubles*>(run.scratch), *warmed = table + cells;
    for (size_t i = 0; i < cells; ++i)
      table[i] = broadcast(i < lead ? run.history[i] : double(i % p.width == 0));

    if (!run_lanes(run, table, spacing, 0, warm_up)) return false;
    for (size_t i = 0; i < lead; ++i) warmed[i] = table[i];
    if (!run_lanes(run, table, spacing, warm_up, warm_up + spacing)) return false;
    for (size_t i = 0; i < lead; ++i) {
      for (size_t lane = 1; lane < kLanes; ++lane) {
        if (warmed[i][lane] != table[i][lane - 1]) return false;
      }
    }
    return true;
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
  FlushDenormals flush;
  switch (p.degree) {
    case 1:
      return work(Evaluator<1>{p, t});
    case 2:
      return work(Evaluator<2>{p, t});
    case 3:
      return work(Evaluator<3>{p, t});
    default:
      return work(Evaluator<0>{p, t});
  }
}

}  // namespace

size_t polynomial_run(const PolynomialView& p, double* table, size_t rows, const Tangents& t,
                      double* jacobian) {
  return with_evaluator(p, t, [&](const auto& evaluator) {
    return t.values ? evaluator.template run<true>(table, rows, jacobian)
                    : evaluator.template run<false>(table, rows, nullptr);
  });
}

bool polynomial_long_run(const PolynomialView& p, const LongRun& run) {
  return with_evaluator(p, {}, [&](const auto& evaluator) { return evaluator.long_run(run); });
}

size_t polynomial_filter(const PolynomialView& p, double* table, size_t rows, const bool* usable,
                         const Tangents& t, double* jacobian) {
  return with_evaluator(
      p, t, [&](const auto& evaluator) { return evaluator.filter(table, rows, usable, jacobian); });
}

}  // namespace dpc::DPC_ISA
