#include "kernels/predictive/active_set.hpp"

#include <utility>

#include "kernels/dense_algebra.hpp"

namespace dpc {
namespace {

constexpr size_t kNoRow = SIZE_MAX;
// Variables and rows are scaled to about unit size, so absolute tolerances serve.
constexpr double kRowTolerance = 1e-9, kForceTolerance = 1e-12;
constexpr double kSettled = 1e-9;  // Newton's step, as a share of the problem's size
constexpr int kMostPolishes = 8;

int8_t sign(int8_t side) { return side < 0 ? -1 : 1; }

}  // namespace

ActiveSet::ActiveSet(const RowKernels& kernels, const SoftQp& qp)
    : sides(qp.rows),
      x(qp.width),
      kernels_(kernels),
      qp_(qp),
      factors_(kernels, qp.variables),
      held_(qp.variables),
      beyond_(qp.rows),
      candidates_(qp.rows),
      forces_(qp.rows),
      values_(qp.rows),
      room_(qp.rows),
      scanned_at_(qp.width),
      gradient_(qp.width),
      scratch_(qp.rows) {}

void ActiveSet::forget(bool all) {
  key_ = 0;
  if (all) std::fill(sides.begin(), sides.end(), kFree);
}

void ActiveSet::repair_state() {
  size_t count = 0;
  for (size_t row = 0; row < qp_.rows; ++row) {
    if (std::abs(sides[row]) > (row < qp_.hard_rows ? kAtBound : kBeyondBound))
      sides[row] = kFree, key_ = 0;
    count += std::abs(sides[row]) == kAtBound;
  }
  factors_.held = std::min(count, qp_.variables);
  const auto first = held_.begin();
  for (size_t j = 0; j < factors_.held; ++j) {
    const uint32_t row = held_[j];
    if (row >= qp_.rows || std::abs(sides[row]) != kAtBound || std::count(first, first + j, row))
      key_ = 0;
  }
  if (count > qp_.variables) key_ = 0;
}

bool ActiveSet::factorise() {
  key_ = 0;
  if (!factors_.start(qp_)) return false;
  for (size_t j = 0; j < n_beyond_; ++j) {
    factors_.choose(qp_.row(beyond_[j]));
    if (!factors_.stiffen(qp_.stiffness[beyond_[j]])) return false;
  }
  for (size_t row = 0; row < qp_.rows; ++row) {
    if (std::abs(sides[row]) == kAtBound) change_side(row, std::exchange(sides[row], kFree));
  }
  key_ = qp_.key;
  return true;
}

// The minimum for the rows as they stood, on this problem's data.
bool ActiveSet::start() {
  n_beyond_ = n_candidates_ = 0;
  for (size_t row = 0; row < qp_.rows; ++row)
    room_[row] = std::min(qp_.upper[row], -qp_.lower[row]);
  for (size_t row = 0; row < qp_.rows; ++row) {
    if (sides[row] == kFree) continue;
    if (std::isinf(qp_.bound(row, sides[row]))) sides[row] = kFree, key_ = 0;
    if (std::abs(sides[row]) == kBeyondBound) beyond_[n_beyond_++] = row;
    forces_[row] = 0;
  }
  if ((!key_ || key_ != qp_.key) && !factorise()) return false;
  std::fill(x.begin(), x.end(), 0.0);
  std::fill(scanned_at_.begin(), scanned_at_.end(), 0.0);
  travelled_ = 0;
  return true;
}

void ActiveSet::evaluate(const uint32_t* rows, size_t count) {
  kernels_.products(qp_.row(0), qp_.width, rows, count, qp_.width, x.data(), scratch_.data());
  for (size_t j = 0; j < count; ++j) values_[rows[j]] = scratch_[j];
}

double ActiveSet::polish() {
  const size_t width = qp_.width, held = factors_.held;
  std::copy(qp_.gradient.begin(), qp_.gradient.end(), gradient_.begin());
  kernels_.combine(qp_.hessian.data(), width, nullptr, qp_.variables, width, x.data(),
                   gradient_.data());
  evaluate(beyond_.data(), n_beyond_);
  for (size_t j = 0; j < n_beyond_; ++j) {
    const size_t row = beyond_[j];
    scratch_[j] = qp_.stiffness[row] * (values_[row] - qp_.bound(row, sides[row])) +
                  sign(sides[row]) * qp_.price[row];
  }
  kernels_.combine(qp_.row(0), width, beyond_.data(), n_beyond_, width, scratch_.data(),
                   gradient_.data());
  for (size_t j = 0; j < held; ++j) scratch_[j] = forces_[held_[j]];
  kernels_.combine(qp_.row(0), width, held_.data(), held, width, scratch_.data(), gradient_.data());
  evaluate(held_.data(), held);
  for (size_t j = 0; j < held; ++j)
    scratch_[j] = qp_.bound(held_[j], sides[held_[j]]) - scratch_[j];

  const double length = factors_.newton_step(gradient_.data(), scratch_.data());
  dense::add_scaled(x.data(), 1, factors_.direction(), width);
  for (size_t j = 0; j < held; ++j) forces_[held_[j]] -= factors_.reaction()[j];
  evaluate(beyond_.data(), n_beyond_);
  return length;
}

// A held row must push away from its bound, and a soft one no harder than its price.
ActiveSet::Range ActiveSet::force_range(size_t row) const {
  const bool is_fixed = qp_.lower[row] == qp_.upper[row];
  return {sides[row] < 0 || is_fixed ? -qp_.price[row] : 0,
          sides[row] > 0 || is_fixed ? qp_.price[row] : 0};
}

double ActiveSet::violation(size_t row) const {
  const double excess = std::max(values_[row] - qp_.upper[row], qp_.lower[row] - values_[row]);
  return excess > kRowTolerance ? excess / (qp_.norms[row] + kRowTolerance) : 0;
}

// Neighbouring soft rows are nearly alike, so only the worst of each run becomes a candidate.
void ActiveSet::scan() {
  dense::add_scaled(scanned_at_.data(), -1, x.data(), qp_.width);
  travelled_ += std::sqrt(dense::dot(scanned_at_.data(), scanned_at_.data(), qp_.width));
  std::copy(x.begin(), x.end(), scanned_at_.begin());
  size_t count = 0;
  for (size_t row = 0; row < qp_.rows; ++row) {
    candidates_[count] = row;
    count += size_t(sides[row] == kFree) & (qp_.norms[row] * travelled_ > room_[row]);
  }
  evaluate(candidates_.data(), count);
  n_candidates_ = 0;
  size_t last = kNoRow - 1;
  for (size_t j = 0; j < count; ++j) {
    const size_t row = candidates_[j];
    const double margin = std::min(qp_.upper[row] - values_[row], values_[row] - qp_.lower[row]);
    room_[row] = margin + qp_.norms[row] * travelled_;
    if (margin >= -kRowTolerance) continue;
    if (std::exchange(last, row) + 1 != row || row <= qp_.hard_rows) {
      candidates_[n_candidates_++] = row;
    } else if (violation(row) > violation(candidates_[n_candidates_ - 1])) {
      candidates_[n_candidates_ - 1] = row;
    }
  }
}

size_t ActiveSet::worst_candidate() {
  evaluate(candidates_.data(), n_candidates_);
  size_t worst = kNoRow, kept = 0;
  double largest = 0;
  for (size_t j = 0; j < n_candidates_; ++j) {
    const size_t row = candidates_[j];
    const double size = sides[row] == kFree ? violation(row) : 0;
    if (size > 0) candidates_[kept++] = row;
    if (size > largest) largest = size, worst = row;
  }
  n_candidates_ = kept;
  return worst;
}

size_t ActiveSet::worst_row() {
  size_t worst = kNoRow;
  double largest = kForceTolerance;
  for (size_t j = 0; j < factors_.held; ++j) {
    const size_t row = held_[j];
    const Range range = force_range(row);
    const double excess = std::max(range.low - forces_[row], forces_[row] - range.high);
    if (excess > largest) largest = excess, worst = row;
  }
  if (worst != kNoRow) return worst;
  largest = kRowTolerance;
  for (size_t j = 0; j < n_beyond_; ++j) {
    const size_t row = beyond_[j];
    const double inside = sign(sides[row]) * (qp_.bound(row, sides[row]) - values_[row]);
    if (inside > largest) largest = inside, worst = row;
  }
  if (worst == kNoRow) worst = worst_candidate();
  if (worst != kNoRow) return worst;
  scan();
  return worst_candidate();
}

// x and the forces stay as they are. A row that the held ones already fix stays free.
bool ActiveSet::change_side(size_t row, int8_t side) {
  const int8_t before = std::abs(std::exchange(sides[row], kFree));
  if (before == kAtBound) {
    const auto place = std::find(held_.begin(), held_.end(), row);
    std::copy(place + 1, held_.begin() + factors_.held, place);
    factors_.release(place - held_.begin());
  } else if (before == kBeyondBound) {
    const auto last = beyond_.begin() + --n_beyond_;
    *std::find(beyond_.begin(), last, row) = *last;
    factors_.choose(qp_.row(row));
    if (!factors_.stiffen(-qp_.stiffness[row]) && !factorise()) return false;
  }
  if (side == kFree) return true;
  factors_.choose(qp_.row(row));
  if (std::abs(side) == kBeyondBound) {
    sides[row] = side;
    beyond_[n_beyond_++] = row;
    return factors_.stiffen(qp_.stiffness[row]);
  }
  if (factors_.respond() > 0) {
    sides[row] = side;
    held_[factors_.held] = row;
    factors_.hold();
  }
  return true;
}

bool ActiveSet::repair(size_t row, size_t most_iterations) {
  const double price = qp_.price[row], stiffness = qp_.stiffness[row];
  double value = dense::dot(qp_.row(row), x.data(), qp_.width), force = 0;
  if (std::abs(sides[row]) == kAtBound) force = forces_[row];
  if (std::abs(sides[row]) == kBeyondBound) {
    force = stiffness * (value - qp_.bound(row, sides[row])) + sign(sides[row]) * price;
  }
  if (!change_side(row, kFree)) return false;

  // Once the force grows it goes on growing. To let go of a row that has come within the tolerance
  // would undo the last change of side, and so cycle.
  double allowed = kRowTolerance;
  while (iterations++ < most_iterations) {
    factors_.choose(qp_.row(row));
    const double falling = factors_.respond(), unforced = value + falling * force;
    const int8_t outwards = unforced > qp_.upper[row] ? 1 : -1;
    const double gap = value - qp_.bound(row, outwards);
    int8_t side = kFree;
    double change = -force;
    if (outwards * (gap + falling * force) > allowed) {
      side = outwards, change = gap / falling;
      if (outwards * (force + change) > price) {
        side = outwards * kBeyondBound;
        change = (stiffness * gap + outwards * price - force) / (1 + stiffness * falling);
      }
      if (outwards * change > 0) allowed = 0;
    }

    // The first row that the change would take out of its range, of those now within it.
    const double way = change < 0 ? -1 : 1, *reaction = factors_.reaction();
    double length = std::abs(change);
    size_t blocker = kNoRow;
    int8_t next_side = kFree;
    const auto block = [&](size_t other, double room, double rate, double tolerance, int8_t to) {
      if (room < -tolerance || !(rate * length > room + tolerance / 2)) return;
      length = std::max(room, 0.0) / rate, blocker = other, next_side = to;
    };
    for (size_t j = 0; j < factors_.held; ++j) {
      const size_t other = held_[j];
      const Range range = force_range(other);
      const int8_t towards = way * reaction[j] < 0 ? 1 : -1;
      const double end = towards > 0 ? range.high : range.low;
      block(other, towards * (end - forces_[other]), std::abs(reaction[j]), kForceTolerance,
            end ? towards * kBeyondBound : 0);
    }
    double* slopes = scratch_.data();
    kernels_.products(qp_.row(0), qp_.width, beyond_.data(), n_beyond_, qp_.width,
                      factors_.direction(), slopes);
    for (size_t j = 0; j < n_beyond_; ++j) {
      const size_t other = beyond_[j];
      const int8_t out = sign(sides[other]);
      const double rate = out * way * slopes[j];
      if (rate > 0)
        block(other, out * (values_[other] - qp_.bound(other, out)), rate, kRowTolerance, out);
    }
    if (!std::isfinite(length)) return false;

    const double step = way * length;
    dense::add_scaled(x.data(), -step, factors_.direction(), qp_.width);
    for (size_t j = 0; j < factors_.held; ++j) forces_[held_[j]] -= step * reaction[j];
    for (size_t j = 0; j < n_beyond_; ++j) values_[beyond_[j]] -= step * slopes[j];
    force += step, value -= step * falling;

    if (blocker == kNoRow) {
      forces_[row] = force, values_[row] = value;
      if (std::abs(side) != kAtBound) return change_side(row, side);
      sides[row] = side;
      held_[factors_.held] = row;
      factors_.hold();
      return true;
    }
    values_[blocker] = qp_.bound(blocker, next_side);
    forces_[blocker] = next_side ? sign(next_side) * qp_.price[blocker] : 0;
    if (!change_side(blocker, next_side)) return false;
  }
  // Left free, the row would send the next step down the same road.
  return change_side(row, (value > qp_.upper[row]) - (value < qp_.lower[row]));
}

ActiveSet::Outcome ActiveSet::solve(size_t most_iterations) {
  iterations = 0;
  // The second try has fresh factors, and the third no guess either.
  for (int attempt = 0; attempt < 3; forget(attempt++)) {
    if (!start()) continue;
    double size = 1 + polish();
    bool is_sound = true, has_settled = false;
    for (int polishes = 0; is_sound && polishes < kMostPolishes;) {
      if (const size_t row = worst_row(); row != kNoRow) {
        is_sound = repair(row, most_iterations), has_settled = false;
        if (is_sound && iterations > most_iterations) return kOutOfIterations;
        continue;
      }
      if (has_settled) return kOptimal;
      for (size_t j = 0; j < factors_.held; ++j) size = std::max(size, std::abs(forces_[held_[j]]));
      for (size_t j = 0; j < n_beyond_; ++j) size = std::max(size, qp_.price[beyond_[j]]);
      const double length = polish(), *step = factors_.direction();
      if (dense::dot(step, step, qp_.width) <= kRowTolerance * kRowTolerance / 100) return kOptimal;
      has_settled = length <= kSettled * size && polishes > 0;
      is_sound = std::isfinite(length), ++polishes;
    }
  }
  return kFailed;
}

}  // namespace dpc
