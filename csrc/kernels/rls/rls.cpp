#include "kernels/rls/rls.hpp"

#include "simd/denormals.hpp"
#include "simd/vector.hpp"

namespace dpc::DPC_ISA {
namespace {

constexpr size_t kTile = kLanes * kLanes;

// With AVX2 the blocks are narrow and their tiles small, so waiting for results is a large share
// of the time. Two tiles then go side by side, and a block's last tiles are held back.
constexpr size_t kStages = 3;  // of `plan`
constexpr size_t kAbreast = kLanes == 4 ? 2 : 1, kHeldBack = kLanes == 4 ? kStages * kAbreast : 0;

struct Multipliers {
  double pull[kLanes], push[kLanes];  // f / α and d f
};

struct Nothing {
  void operator()(size_t = 0) const {}
};

// One update of U, D and the gain, a block of columns after another. While a block is updated the
// next is projected on x, which hides its way from L2.
template <bool kCapped>
class Sweep {
 public:
  Sweep(const RlsView& rls, const double* x, Multipliers& next)
      : rls_(rls), x_(x), growth_(1.0 / rls.forgetting), alpha_(rls.forgetting), next_(next) {}

  // Returns the last α.
  DPC_INLINE double run() {
    double* block = rls_.triangle;
    project<1>(block, 0);
    plan(0, Nothing{});
    size_t rows = kLanes;
    for (; rows < rls_.padded; block += rows * kLanes, rows += kLanes) {
      rows / kLanes > kHeldBack ? update<kHeldBack>(block, rows) : update<0>(block, rows);
    }
    begin_block();
    size_t row = 0;
    for (; row + kAbreast * kLanes <= rows; row += kAbreast * kLanes)
      eliminate<kAbreast>(block, row);
    for (; row < rows; row += kLanes) eliminate<1>(block, row);
    end_block(rows);
    *rls_.trace_bound = kCapped ? sum_lanes<double>(trace_) : *rls_.trace_bound * growth_;
    return alpha_;
  }

 private:
  template <size_t kHeld>
  DPC_INLINE void update(double* block, size_t rows) {
    const double* next = block + rows * kLanes;
    const size_t held = rows - kHeld * kLanes, lead = (kHeld + 1) * kLanes;
    begin_block();
    project<kHeld + 1>(next, 0);
    size_t row = 0;
    for (; row + kAbreast * kLanes <= held; row += kAbreast * kLanes) {
      eliminate<kAbreast>(block, row, [&](size_t i) DPC_INLINE_LAMBDA {
        project<1>(next, row + lead + i * kLanes);
      });
    }
    for (; row < held; row += kLanes) {
      eliminate<1>(block, row, [&](size_t) DPC_INLINE_LAMBDA { project<1>(next, row + lead); });
    }
    plan(rows, [&]() DPC_INLINE_LAMBDA {
      if constexpr (kHeld > 0) eliminate<kHeld / kStages>(block, row);
      row += kHeld / kStages * kLanes;
    });
    end_block(rows);
  }

  // Works out the multipliers of the block from column `first` on. Each stage waits for the one
  // before, so `meanwhile` first does a share of the work that was held back.
  template <class Work>
  DPC_INLINE void plan(size_t first, Work meanwhile) {
    meanwhile();
    const Doubles f = sum_each(sums_);
    meanwhile();
    const Doubles d = load(rls_.diagonal + first);
    store(next_.push, d * f);
    const Doubles after = alpha_ + running_sum(d * f * f);
    meanwhile();
    const Doubles before = shift_up<1>(after, broadcast(alpha_));
    alpha_ = after[kLanes - 1];
    store(next_.pull, f / before);
    store(rls_.diagonal + first, load(rls_.diagonal + first) * growth_ * (before / after));
    store(rls_.gain + first, Doubles{});
  }

  DPC_INLINE void begin_block() {
    asm("" : "+m"(next_));  // a broadcast from memory takes no arithmetic unit
    DPC_UNROLL
    for (size_t j = 0; j < kLanes; ++j) {
      pull_[j] = broadcast(next_.pull[j]), push_[j] = broadcast(next_.push[j]);
      sums_[j] = norms_[j] = Doubles{};
    }
  }

  DPC_INLINE void end_block(size_t rows) {
    if constexpr (kCapped) {
      double* diagonal = rls_.diagonal + rows - kLanes;
      const Doubles norms = sum_each(norms_), cap = rls_.limit / norms, d = load(diagonal);
      const Doubles capped = d < cap ? d : cap;
      store(diagonal, capped);
      trace_ += capped * norms;
    }
  }

  // Adds some tiles' share of u_jᵀ x, for each of their columns.
  template <size_t kTiles>
  DPC_INLINE void project(const double* block, size_t row) {
    DPC_UNROLL
    for (size_t i = 0; i < kTiles; ++i, row += kLanes) {
      const Doubles features = in_register(load(x_ + row));
      DPC_UNROLL
      for (size_t j = 0; j < kLanes; ++j) sums_[j] += load(block + (row + j) * kLanes) * features;
    }
  }

  // Updates some tiles and their rows of the gain. The diagonal tile needs no care of its own: the
  // gain is still zero from row j on when column j meets it. `between` is called once a tile.
  template <size_t kTiles, class Work = Nothing>
  DPC_INLINE void eliminate(double* block, size_t row, Work between = {}) {
    Doubles k[kTiles];
    DPC_UNROLL
    for (size_t i = 0; i < kTiles; ++i) k[i] = in_register(load(rls_.gain + row + i * kLanes));
    DPC_UNROLL
    for (size_t j = 0; j < kLanes; ++j) {
      DPC_UNROLL
      for (size_t i = 0; i < kTiles; ++i) {
        double* entries = block + (row + j) * kLanes + i * kTile;
        const Doubles column = in_register(load(entries));
        // On Zen 3 a fused multiply-add competes with the stores, and the adders are idle. Apart,
        // the loop gains a tenth there; with AVX-512 it would lose.
        const Doubles updated =
            column - (kLanes == 4 ? in_register(pull_[j] * k[i]) : pull_[j] * k[i]);
        store(entries, updated);
        k[i] += push_[j] * column;
        if constexpr (kCapped) norms_[j] += updated * updated;
      }
      if (j % (kLanes / kTiles) == 0) between(j / (kLanes / kTiles));
    }
    DPC_UNROLL
    for (size_t i = 0; i < kTiles; ++i) store(rls_.gain + row + i * kLanes, k[i]);
  }

  const RlsView rls_;
  const double* const x_;
  const double growth_;
  double alpha_;
  Multipliers& next_;
  Doubles pull_[kLanes], push_[kLanes], sums_[kLanes] = {}, norms_[kLanes], trace_{};
};

template <bool kCapped>
DPC_APART double update_factors(const RlsView& rls, const double* x) {
  Multipliers next;  // apart from the sweep, whose members all live in registers
  return Sweep<kCapped>(rls, x, next).run();
}

}  // namespace

void rls_update(const RlsView& view, const double* x, const double* y, double* error) {
  const FlushDenormals flush;
  const RlsView rls = view;
  // First, so that they overlap with the short blocks at the start of the sweep.
  for (size_t output = 0; output < rls.outputs; ++output) {
    error[output] = y[output] - dot(rls.coefficients + output * rls.padded, x, rls.padded);
  }
  // The half leaves room for rounding.
  const bool far_from_cap = *rls.trace_bound < 0.5 * rls.limit * rls.forgetting;
  const double alpha = far_from_cap ? update_factors<false>(rls, x) : update_factors<true>(rls, x);

  for (size_t output = 0; output < rls.outputs; ++output) {
    double* theta = rls.coefficients + output * rls.padded;
    const double step = error[output] / alpha;
#pragma GCC unroll 4
    for (size_t i = 0; i < rls.padded; i += kLanes) {
      store(theta + i, load(theta + i) + step * load(rls.gain + i));
    }
  }
}

}  // namespace dpc::DPC_ISA
