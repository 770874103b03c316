#include "kernels/narmax/ols.hpp"

#include "simd/vector.hpp"

namespace dpc::DPC_ISA {
namespace {

constexpr size_t kNone = ~size_t{0};
constexpr double kEpsilon = 0x1p-52;
constexpr double kTie = 1e-10;       // within this, the earlier and simpler candidate wins
constexpr double kExactFit = 1e-28;  // of the target's squared length

template <bool kSquared>
DPC_INLINE Doubles load_factor(const double* from) {
  const Doubles value = load(from);
  return kSquared ? value * value : value;
}

template <bool kSquared>
Doubles products(const double* a, const double* b, size_t rows) {
  Doubles sums[4] = {};
  for (size_t k = 0; k < rows; k += 4 * kLanes) {
    DPC_UNROLL
    for (size_t i = 0; i < 4; ++i)
      sums[i] += load_factor<kSquared>(a + k + i * kLanes) * load(b + k + i * kLanes);
  }
  return sums[0] + sums[1] + (sums[2] + sums[3]);
}

// x -= amount v, and then the product of x and `next`.
double subtract_and_dot(double* x, double amount, const double* v, const double* next,
                        size_t rows) {
  Doubles sums[4] = {};
  for (size_t k = 0; k < rows; k += 4 * kLanes) {
    DPC_UNROLL
    for (size_t i = 0; i < 4; ++i) {
      const size_t at = k + i * kLanes;
      const Doubles value = load(x + at) - amount * load(v + at);
      store(x + at, value);
      sums[i] += value * load(next + at);
    }
  }
  return sum_lanes<double>(sums[0] + sums[1] + (sums[2] + sums[3]));
}

// The stems, times q, on one block of rows. Short ones get loops of a fixed length.
template <size_t kLength = 2>
DPC_INLINE void form_stems(const uint32_t* factors, size_t length, const double* q,
                           const double* variables, double* stems) {
  if constexpr (kLength > 0) {
    if (length != kLength) return form_stems<kLength - 1>(factors, length, q, variables, stems);
  }
  constexpr size_t kHeld = 8;  // vectors
  for (size_t stem = 0; stem < kPanelStems; ++stem, factors += length) {
    for (size_t k = 0; k < kOlsBlock; k += kHeld * kLanes) {
      Doubles values[kHeld];
      DPC_UNROLL
      for (size_t i = 0; i < kHeld; ++i) values[i] = load(q + k + i * kLanes);
      for (size_t f = 0; f < length; ++f) {
        const double* factor = variables + factors[f] * kOlsBlock + k;
        DPC_UNROLL
        for (size_t i = 0; i < kHeld; ++i) values[i] *= load(factor + i * kLanes);
      }
      DPC_UNROLL
      for (size_t i = 0; i < kHeld; ++i)
        store(stems + stem * kOlsBlock + k + i * kLanes, values[i]);
    }
  }
}

template <size_t kWidth = widest_panel(kLanes)>
DPC_INLINE void add_panel(size_t width, const double* stems, const double* variables,
                          double* sums) {
  if constexpr (kWidth > 1) {
    if (width < kWidth) return add_panel<kWidth - 1>(width, stems, variables, sums);
  }
  Doubles held[kWidth * kPanelStems];
  DPC_UNROLL
  for (size_t i = 0; i < kWidth * kPanelStems; ++i) held[i] = load(sums + i * kLanes);
  for (size_t k = 0; k < kOlsBlock; k += kLanes) {
    Doubles stem[kPanelStems];
    DPC_UNROLL
    for (size_t s = 0; s < kPanelStems; ++s) stem[s] = in_register(load(stems + s * kOlsBlock + k));
    DPC_UNROLL
    for (size_t v = 0; v < kWidth; ++v) {
      const Doubles factor = in_register(load(variables + v * kOlsBlock + k));
      DPC_UNROLL
      for (size_t s = 0; s < kPanelStems; ++s) held[v * kPanelStems + s] += stem[s] * factor;
    }
  }
  DPC_UNROLL
  for (size_t i = 0; i < kWidth * kPanelStems; ++i) store(sums + i * kLanes, held[i]);
}

// Leaves in each candidate's slot of `sums` a vector whose lanes add up to its product with q, or
// to its square's.
template <bool kSquared>
void sweep(const OlsCandidates& c, const double* q, double* block, double* sums) {
  if (c.n_panels == 0) {
    for (size_t j = 0; j < c.count; ++j) {
      store(sums + j * kLanes, products<kSquared>(c.variables[c.factors[j]], q, c.rows));
    }
    return;
  }
  __builtin_memset(sums, 0, c.n_slots * sizeof(Doubles));
  double* stems = block + c.n_variables * kOlsBlock;
  for (size_t first = 0; first < c.rows; first += kOlsBlock) {
    // Lagged variables straddle cache lines; their copies do not.
    for (size_t v = 0; v < c.n_variables; ++v) {
      const double* variable = c.variables[v] + first;
      for (size_t k = 0; k < kOlsBlock; k += kLanes) {
        store(block + v * kOlsBlock + k, load_factor<kSquared>(variable + k));
      }
    }
    double* panel_sums = sums;
    for (size_t i = 0; i < c.n_panels; ++i) {
      const OlsPanel& panel = c.panels[i];
      if (i == 0 || panel.first_stem != c.panels[i - 1].first_stem) {
        form_stems(c.stems + panel.first_stem * (c.degree - 1), c.degree - 1, q + first, block,
                   stems);
      }
      add_panel(panel.width, stems, block + panel.first_variable * kOlsBlock, panel_sums);
      panel_sums += panel.width * kPanelStems * kLanes;
    }
  }
}

class Selection {
 public:
  Selection(const OlsCandidates& candidates, const OlsRules& rules, const OlsWork& work,
            const OlsResult& result)
      : c_(candidates),
        rules_(rules),
        work_(work),
        result_(result),
        rounding_(kEpsilon * (16 + __builtin_sqrt(double(candidates.rows)))) {}

  size_t run() {
    const double total = result_.unexplained[0] = dot(work_.residual, work_.residual, c_.rows);
    start_scores(total);
    for (size_t j = 0; j < rules_.n_forced && taken_ < rules_.most_terms; ++j) {
      if (!refresh(j)) continue;
      keep_column();
      take(j);
    }
    while (taken_ < rules_.most_terms && result_.unexplained[taken_] > kExactFit * total) {
      const size_t best = best_candidate();
      if (best == kNone || reduction(best) < rules_.least_err * total) break;
      take(best);
    }
    return taken_;
  }

 private:
  double* reflector(size_t i) const { return work_.reflectors + i * c_.rows; }
  double swept(size_t j) const {
    return sum_lanes<double>(load(work_.sums + c_.slots[j] * kLanes));
  }

  void start_scores(double total) {
    sweep<true>(c_, c_.mask, work_.block, work_.sums);
    for (size_t j = 0; j < c_.count; ++j) {
      const double square = swept(j), length = __builtin_sqrt(square);
      work_.scores[j] = {
          length, square, rounding_ * square, 0, rounding_ * length * __builtin_sqrt(total), kNone};
    }
    sweep<false>(c_, work_.residual, work_.block, work_.sums);
    for (size_t j = 0; j < c_.count; ++j) work_.scores[j].product = swept(j);
  }

  double reduction(size_t j) const {
    const OlsScore& s = work_.scores[j];
    return s.product * (s.product / s.square);
  }

  double most_reduction(const OlsScore& s) const {
    const double product = __builtin_fabs(s.product) + s.product_error;
    const double square = s.square - s.square_error;
    return square > 0 ? product * (product / square) : __builtin_inf();
  }

  // Leaves its reflected column as the next reflector.
  size_t best_candidate() {
    size_t best = kNone;
    for (;;) {
      const double to_match = best == kNone ? 0 : reduction(best) * (1 - kTie);
      size_t next = kNone;
      double highest = -1;
      for (size_t j = 0; j < c_.count; ++j) {
        const OlsScore& s = work_.scores[j];
        if (s.length == 0 || s.fresh_at == taken_) continue;
        if (const double most = most_reduction(s); most > highest) highest = most, next = j;
      }
      if (highest < to_match) return best;
      if (!refresh(next)) continue;
      if (best == kNone ||
          reduction(next) >= (next < best ? to_match : reduction(best) * (1 + kTie))) {
        best = next;
        keep_column();
      }
    }
  }

  // Applies `count` reflectors, from `first` on in steps of `step`. Each has the squared length 2.
  void reflect(double* x, size_t first, size_t count, ptrdiff_t step) const {
    if (count == 0) return;
    const double* v = reflector(first);
    double amount = dot(v, x, c_.rows);
    while (count-- > 0) {
      const double* next = count > 0 ? v + step * ptrdiff_t(c_.rows) : v;
      amount = subtract_and_dot(x, amount, v, next, c_.rows);
      v = next;
    }
  }

  // Forms and reflects candidate j, and scores it from that. False if it is dependent.
  bool refresh(size_t j) {
    double* x = work_.column;
    const uint32_t* factors = c_.factors + j * c_.degree;
    for (size_t k = 0; k < c_.rows; k += kLanes) {
      Doubles value = load(c_.mask + k);
      for (size_t f = 0; f < c_.degree; ++f) value *= load(c_.variables[factors[f]] + k);
      store(x + k, value);
    }
    reflect(x, 0, taken_, 1);
    for (size_t i = 0; i < taken_; ++i) {
      work_.heads[i] = x[work_.pivots[i]];
      x[work_.pivots[i]] = 0;
    }
    OlsScore& s = work_.scores[j];
    s = {s.length, dot(x, x, c_.rows), 0, dot(x, work_.residual, c_.rows), 0, taken_};
    if (!(__builtin_sqrt(s.square) > rules_.dependence * s.length)) s.length = 0;
    return s.length > 0;
  }

  void keep_column() {
    __builtin_memcpy(reflector(taken_), work_.column, c_.rows * sizeof(double));
    __builtin_memcpy(result_.triangle + taken_ * rules_.most_terms, work_.heads,
                     taken_ * sizeof(double));
  }

  void take(size_t j) {
    const size_t i = taken_++, pivot = work_.pivots[i];
    double *v = reflector(i), *residual = work_.residual;
    const double length = __builtin_sqrt(work_.scores[j].square);
    const double signed_length = v[pivot] < 0 ? -length : length;  // sign(0) is +1
    v[pivot] += signed_length;
    const double scale = 1 / __builtin_sqrt(signed_length * v[pivot]);
    for (size_t k = 0; k < c_.rows; k += kLanes) store(v + k, scale * load(v + k));

    reflect(residual, i, 1, 1);
    result_.chosen[i] = j;
    result_.triangle[i * rules_.most_terms + i] = -signed_length;
    result_.projections[i] = residual[pivot];
    residual[pivot] = 0;
    result_.unexplained[taken_] = dot(residual, residual, c_.rows);
    work_.scores[j].length = 0;
    if (taken_ < rules_.most_terms && rules_.n_forced < c_.count) downdate(i);
  }

  void downdate(size_t i) {
    double* q = work_.column;
    __builtin_memset(q, 0, c_.rows * sizeof(double));
    q[work_.pivots[i]] = 1;
    reflect(q, i, i + 1, -1);
    sweep<false>(c_, q, work_.block, work_.sums);
    const double projection = result_.projections[i];
    for (size_t j = 0; j < c_.count; ++j) {
      OlsScore& s = work_.scores[j];
      const double along = swept(j), slip = rounding_ * s.length;
      s.square_error += slip * (2 * __builtin_fabs(along) + slip) + rounding_ * s.square;
      s.product_error += slip * __builtin_fabs(projection) + rounding_ * __builtin_fabs(s.product);
      s.square -= along * along;
      s.product -= along * projection;
    }
  }

  const OlsCandidates& c_;
  const OlsRules& rules_;
  const OlsWork& work_;
  const OlsResult& result_;
  const double rounding_;  // of a sum over the rows, as a share of its factors' lengths
  size_t taken_ = 0;
};

}  // namespace

size_t select_terms(const OlsCandidates& candidates, const OlsRules& rules, const OlsWork& work,
                    const OlsResult& result) {
  return Selection(candidates, rules, work, result).run();
}

}  // namespace dpc::DPC_ISA
