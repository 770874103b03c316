#include "kernels/predictive/active_set.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "kernels/dense_algebra.hpp"

namespace dpc {
namespace {

using namespace dense;

constexpr size_t kNoRow = SIZE_MAX;
// Variables and rows are scaled to about unit size, so absolute tolerances serve.
constexpr double kRowTolerance = 1e-9;
constexpr double kMultiplierTolerance = 1e-12;
constexpr double kDependent = 1e-13;

int sign(int8_t side) { return side < 0 ? -1 : 1; }

double bound(const SoftQp& qp, size_t row, int8_t side) {
  return side < 0 ? qp.lower[row] : qp.upper[row];
}

}  // namespace

ActiveSet::ActiveSet(size_t variables)
    : n_(variables),
      cholesky_(n_ * n_),
      unconstrained_(n_),
      basis_(n_ * n_),
      triangle_(n_ * n_),
      multipliers_(n_),
      x_(n_),
      point_(n_) {
  held_.reserve(n_);
}

bool ActiveSet::refine(const SoftQp& qp, int8_t* sides, size_t corrections) {
  for (size_t row = 0; row < qp.rows; ++row) {
    const int furthest = row < qp.hard_rows ? kAtBound : kBeyondBound;
    if (std::abs(sides[row]) > furthest || std::isinf(bound(qp, row, sides[row])))
      sides[row] = kFree;
  }
  bool has_point = false, has_restarted = false;
  Correction last{kNoRow, kFree};
  for (size_t round = 0; round <= corrections; ++round) {
    const bool solved = factor_cost(qp, sides) && minimise(qp, sides);
    const bool refused = last.row != kNoRow && sides[last.row] != last.side;
    if (!solved || refused) {
      if (std::exchange(has_restarted, true)) return false;
      // The guess contradicts itself, so start from no moves at all.
      std::fill_n(sides, qp.rows, kFree);
      std::fill(point_.begin(), point_.end(), 0.0);
      place_soft_rows(qp, sides);
      has_point = true;
      last.row = kNoRow;
      continue;
    }
    if (has_point) {
      last = walk(qp, sides);
    } else if (last = worst_hard_row(qp, sides); last.row == kNoRow) {
      point_ = x_;
      has_point = true;
      if (place_soft_rows(qp, sides)) continue;
    }
    if (last.row == kNoRow) last = worst_multiplier(qp, sides);
    if (last.row == kNoRow) return true;
    sides[last.row] = last.side;
  }
  return false;
}

// Rows beyond their bounds add their penalty to the cost.
bool ActiveSet::factor_cost(const SoftQp& qp, const int8_t* sides) {
  std::copy(qp.hessian.begin(), qp.hessian.end(), cholesky_.begin());
  for (size_t i = 0; i < n_; ++i) unconstrained_[i] = -qp.gradient[i];
  for (size_t row = qp.hard_rows; row < qp.rows; ++row) {
    if (std::abs(sides[row]) != kBeyondBound) continue;
    const double* a = qp.row(row);
    const double pull = qp.penalty * (bound(qp, row, sides[row]) - sign(sides[row]));
    add_scaled(unconstrained_.data(), pull, a, n_);
    add_outer(cholesky_.data(), qp.penalty, a, n_);
  }
  if (!factorise(cholesky_.data(), n_)) return false;
  forward_substitute(cholesky_.data(), unconstrained_.data(), n_);
  return true;
}

// Extends Q and R by Gram-Schmidt, done twice for accuracy. Declines a dependent row.
bool ActiveSet::hold_row(const SoftQp& qp, size_t row) {
  const size_t count = held_.size();
  if (count == n_) return false;
  double *direction = &basis_[count * n_], *shares = &triangle_[count * n_];
  std::copy_n(qp.row(row), n_, direction);
  forward_substitute(cholesky_.data(), direction, n_);
  const double length = std::sqrt(dot(direction, direction, n_));
  std::fill_n(shares, count, 0.0);
  for (int pass = 0; pass < 2; ++pass) {
    for (size_t j = 0; j < count; ++j) {
      const double share = dot(&basis_[j * n_], direction, n_);
      add_scaled(direction, -share, &basis_[j * n_], n_);
      shares[j] += share;
    }
  }
  shares[count] = std::sqrt(dot(direction, direction, n_));
  if (!(shares[count] > kDependent * length)) return false;
  for (size_t i = 0; i < n_; ++i) direction[i] /= shares[count];
  held_.push_back(row);
  return true;
}

bool ActiveSet::minimise(const SoftQp& qp, int8_t* sides) {
  // Rows go in their own order, so that the rounding does not depend on how the guess was reached.
  held_.clear();
  for (size_t row = 0; row < qp.rows; ++row) {
    if (std::abs(sides[row]) == kAtBound && !hold_row(qp, row)) sides[row] = kFree;
  }
  const size_t count = held_.size();
  double* along = multipliers_.data();
  for (size_t j = 0; j < count; ++j) {
    const double* shares = &triangle_[j * n_];
    along[j] = (bound(qp, held_[j], sides[held_[j]]) - dot(shares, along, j)) / shares[j];
  }
  std::copy(unconstrained_.begin(), unconstrained_.end(), x_.begin());
  for (size_t j = 0; j < count; ++j) {
    along[j] = dot(&basis_[j * n_], unconstrained_.data(), n_) - along[j];
    add_scaled(x_.data(), -along[j], &basis_[j * n_], n_);
  }
  for (size_t j = count; j-- > 0;) {
    multipliers_[j] /= triangle_[j * n_ + j];
    add_scaled(multipliers_.data(), -multipliers_[j], &triangle_[j * n_], j);
  }
  back_substitute(cholesky_.data(), x_.data(), n_);
  // Nearly dependent rows can cost so much accuracy that they are not really held.
  for (size_t row : held_) {
    const double miss = dot(qp.row(row), x_.data(), n_) - bound(qp, row, sides[row]);
    if (!(std::abs(miss) <= 100 * kRowTolerance)) return false;
  }
  return std::isfinite(dot(x_.data(), x_.data(), n_) + dot(along, along, count));
}

// A held row must push away from its bound, and a soft one no harder than the penalty.
ActiveSet::Correction ActiveSet::worst_multiplier(const SoftQp& qp, const int8_t* sides) const {
  Correction worst{kNoRow, kFree};
  double largest = kMultiplierTolerance;
  for (size_t j = 0; j < held_.size(); ++j) {
    const size_t row = held_[j];
    const bool soft = row >= qp.hard_rows;
    if (!soft && qp.lower[row] == qp.upper[row]) continue;
    const double push = sign(sides[row]) * multipliers_[j];
    if (-push > largest) {
      largest = -push;
      worst = {row, kFree};
    } else if (soft && push - qp.penalty > largest) {
      largest = push - qp.penalty;
      worst = {row, static_cast<int8_t>(sign(sides[row]) * kBeyondBound)};
    }
  }
  return worst;
}

ActiveSet::Correction ActiveSet::worst_hard_row(const SoftQp& qp, const int8_t* sides) const {
  Correction worst{kNoRow, kFree};
  double largest = kRowTolerance;
  for (size_t row = 0; row < qp.hard_rows; ++row) {
    if (sides[row] != kFree) continue;
    const double value = dot(qp.row(row), x_.data(), n_);
    const double beyond = std::max(value - qp.upper[row], qp.lower[row] - value);
    if (beyond > largest) {
      largest = beyond;
      worst = {row, static_cast<int8_t>(value > qp.upper[row] ? kAtBound : -kAtBound)};
    }
  }
  return worst;
}

// Puts the soft rows that are not held on the side where the point is. True if any changed.
bool ActiveSet::place_soft_rows(const SoftQp& qp, int8_t* sides) const {
  bool changed = false;
  for (size_t row = qp.hard_rows; row < qp.rows; ++row) {
    if (std::abs(sides[row]) == kAtBound) continue;
    const double value = dot(qp.row(row), point_.data(), n_);
    const int above = value > qp.upper[row] + kRowTolerance;
    const int below = value < qp.lower[row] - kRowTolerance;
    changed |= sides[row] != kBeyondBound * (above - below);
    sides[row] = kBeyondBound * (above - below);
  }
  return changed;
}

// Moves the point towards the guess's minimum, which lowers the cost, until a row meets its bound.
ActiveSet::Correction ActiveSet::walk(const SoftQp& qp, const int8_t* sides) {
  Correction first{kNoRow, kFree};
  double share = 1;
  for (size_t row = 0; row < qp.rows; ++row) {
    if (std::abs(sides[row]) == kAtBound) continue;
    const double end = dot(qp.row(row), x_.data(), n_);
    const bool is_free = sides[row] == kFree;
    const int8_t side = is_free ? (end > qp.upper[row] ? 1 : -1) : sign(sides[row]);
    const double crossing = is_free ? side : -side, limit = bound(qp, row, side);
    const double overshoot = crossing * (end - limit);
    if (overshoot <= kRowTolerance) continue;
    const double room = std::max(crossing * (limit - dot(qp.row(row), point_.data(), n_)), 0.0);
    if (room / (room + overshoot) <= share) {
      share = room / (room + overshoot);
      first = {row, side};
    }
  }
  for (size_t i = 0; i < n_; ++i) point_[i] += share * (x_[i] - point_[i]);
  return first;
}

}  // namespace dpc
