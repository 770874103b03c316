#include "kernels/experiment/design_cost.hpp"

#include <algorithm>
#include <limits>

#include "kernels/dense_algebra.hpp"

namespace dpc {
namespace {

using namespace dense;

constexpr double kInfinity = std::numeric_limits<double>::infinity();
constexpr double kNegligibleShare = 1e-14;

}  // namespace

DesignCost::DesignCost(const DesignProblem& problem)
    : problem_(problem), weights_(problem.log_weights), slacks_(problem.n_limits) {
  size_t directions = 0;
  for (const DesignBlock& block : problem.blocks) {
    factored_.push_back({std::vector<double>(block.size * block.size),
                         std::vector<double>(block.directions * block.size), directions});
    directions += block.directions;
  }
  for (auto* values : {&lengths_, &logs_, &shares_}) values->resize(directions);
  slopes_.resize(directions * problem.variables());
}

double DesignCost::gap_per_mu() const {
  double gap = problem_.n_limits;
  for (const DesignBlock& block : problem_.blocks) gap += block.size;
  return gap + (std::isinf(problem_.power) ? std::log(1.0 + logs_.size()) : 0);
}

double DesignCost::evaluate(const double* variables, double mu) {
  const size_t linear = problem_.linear, count = problem_.variables();
  const double* log_weights = variables + linear;
  mu_ = mu;
  power_ = std::isinf(problem_.power) ? 1 / mu : problem_.power;

  double cost = 0;
  for (size_t i = 0; i < slacks_.size(); ++i) {
    slacks_[i] = 1 - dot(problem_.limits + i * count, variables, count);
    if (!(slacks_[i] > 0)) return kInfinity;
    cost -= mu * std::log(slacks_[i]);
  }
  for (size_t l = 0; l < weights_.size(); ++l) weights_[l] = std::exp(log_weights[l]);

  for (size_t b = 0; b < factored_.size(); ++b) {
    const DesignBlock& block = problem_.blocks[b];
    const size_t size = block.size, parts = std::max<size_t>(weights_.size(), 1);
    double* cholesky = factored_[b].cholesky.data();
    for (size_t r = 0; r < size; ++r) {
      for (size_t entry = r * size; entry <= r * size + r; ++entry) {
        cholesky[entry] = dot(block.terms + entry * linear, variables, linear);
      }
    }
    if (!factorise(cholesky, size)) return kInfinity;
    for (size_t r = 0; r < size; ++r) {
      cost -= 2 * (block.weight + mu) * std::log(cholesky[r * size + r]);
    }

    for (size_t k = 0; k < block.directions; ++k) {
      double* unit = &factored_[b].units[k * size];
      std::fill_n(unit, size, 0.0);
      for (size_t l = 0; l < parts; ++l) {
        add_scaled(unit, weights_.empty() ? 1 : weights_[l], block.parts + (k * parts + l) * size,
                   size);
      }
      forward_substitute(cholesky, unit, size);
      const double square = dot(unit, unit, size) + std::numeric_limits<double>::min();
      const size_t at = factored_[b].first_direction + k;
      lengths_[at] = std::sqrt(square);
      logs_[at] = std::log(square) - (weights_.empty() ? 0 : 2 * log_weights[block.rows[k]]);
      const double shrink = 1 / lengths_[at];
      for (size_t r = 0; r < size; ++r) unit[r] *= shrink;
    }
  }
  return cost + smooth_maximum();
}

double DesignCost::smooth_maximum() {
  if (logs_.empty()) return 0;
  const double largest = *std::max_element(logs_.begin(), logs_.end());
  double sum = 0;
  for (size_t k = 0; k < logs_.size(); ++k) {
    const double exponent = power_ * (logs_[k] - largest);
    sum += shares_[k] = exponent < std::log(kNegligibleShare) ? 0 : std::exp(exponent);
  }
  for (double& share : shares_) share /= sum;
  return largest + std::log(sum) / power_;
}

void DesignCost::differentiate(Derivatives& result) {
  const size_t count = problem_.variables();
  result.gradient.assign(count, 0);
  result.drift.assign(count, 0);
  result.hessian.assign(count * count, 0);
  for (size_t i = 0; i < slacks_.size(); ++i) {
    const double* limit = problem_.limits + i * count;
    add_scaled(result.gradient.data(), mu_ / slacks_[i], limit, count);
    add_scaled(result.drift.data(), 1 / slacks_[i], limit, count);
    add_outer(result.hessian.data(), mu_ / (slacks_[i] * slacks_[i]), limit, count);
  }
  for (size_t b = 0; b < factored_.size(); ++b) add_block(problem_.blocks[b], factored_[b], result);
  add_spread(result);
}

// The variables are the last axis throughout, so that every inner loop runs along them.
void DesignCost::whiten_terms(const DesignBlock& block, const Factored& factored) {
  const size_t size = block.size, linear = problem_.linear, row = size * linear;
  const double* cholesky = factored.cholesky.data();
  whitened_.assign(block.terms, block.terms + size * row);
  const auto substitute = [&](double* first, size_t stride, size_t width, size_t count) {
    for (size_t r = 0; r < count; ++r) {
      double* to = first + r * stride;
      for (size_t c = 0; c < r; ++c) {
        add_scaled(to, -cholesky[r * size + c], first + c * stride, width);
      }
      const double shrink = 1 / cholesky[r * size + r];
      for (size_t i = 0; i < width; ++i) to[i] *= shrink;
    }
  };
  substitute(whitened_.data(), row, row, size);
  for (size_t r = 0; r < size; ++r) substitute(&whitened_[r * row], linear, linear, size);
}

// With y = L⁻¹ z / √q, W_j the whitened terms and d_l the part of y that weight l scales,
//   ∇ log q = (-yᵀ W_j y, 2 y·d_l),   ∇² q / q = 2 (d - W y)ᵀ (d - W y) + diag(0, 2 y·d_l).
// The terms in W are summed over the directions first, in curvature_ and coupling_.
void DesignCost::add_direction(const DesignBlock& block, const Factored& factored, size_t k,
                               Derivatives& result) {
  const size_t size = block.size, linear = problem_.linear, count = problem_.variables();
  const size_t at = factored.first_direction + k;
  const double share = shares_[at], *unit = &factored.units[k * size];
  double *slope = &slopes_[at * count], *hessian = result.hessian.data();
  std::fill_n(slope, count, 0.0);
  for (size_t r = 0; r < size; ++r) {
    for (size_t c = 0; c <= r; ++c) {
      add_scaled(slope, (c < r ? -2 : -1) * unit[r] * unit[c], &whitened_[(r * size + c) * linear],
                 linear);
    }
  }
  add_outer(curvature_.data(), 2 * share, unit, size);

  scratch_.assign(weights_.size() * size, 0);
  for (size_t l = 0; l < weights_.size(); ++l) {
    double *part = &scratch_[l * size], *hessian_row = hessian + (linear + l) * count + linear;
    add_scaled(part, weights_[l] / lengths_[at], block.parts + (k * weights_.size() + l) * size,
               size);
    forward_substitute(factored.cholesky.data(), part, size);
    slope[linear + l] = 2 * dot(unit, part, size);
    hessian_row[l] += share * slope[linear + l];
    for (size_t other = 0; other <= l; ++other) {
      hessian_row[other] += 2 * share * dot(part, &scratch_[other * size], size);
    }
    for (size_t r = 0; r < size; ++r) {
      add_scaled(&coupling_[(l * size + r) * size], -2 * share * part[r], unit, size);
    }
  }
  add_outer(hessian, -share, slope, count);
  if (!weights_.empty()) slope[linear + block.rows[k]] -= 2;
}

void DesignCost::add_block(const DesignBlock& block, const Factored& factored,
                           Derivatives& result) {
  const size_t size = block.size, linear = problem_.linear, count = problem_.variables();
  whiten_terms(block, factored);
  curvature_.assign(size * size, 0);
  coupling_.assign(weights_.size() * size * size, 0);
  for (size_t r = 0; r < size; ++r) {
    const double* diagonal = &whitened_[(r * size + r) * linear];
    add_scaled(result.gradient.data(), -(block.weight + mu_), diagonal, linear);
    add_scaled(result.drift.data(), -1, diagonal, linear);
    curvature_[r * size + r] = block.weight + mu_;
  }
  for (size_t k = 0; k < block.directions; ++k) {
    if (shares_[factored.first_direction + k] > 0) add_direction(block, factored, k, result);
  }

  // hessian[i, j] += trace(W_i curvature W_j)
  scratch_.resize(linear);
  for (size_t r = 0; r < size; ++r) {
    for (size_t c = 0; c < size; ++c) {
      std::fill(scratch_.begin(), scratch_.end(), 0.0);
      for (size_t i = 0; i < size; ++i) {
        add_scaled(scratch_.data(), curvature_[std::max(c, i) * size + std::min(c, i)],
                   &whitened_[(r * size + i) * linear], linear);
      }
      const double* entry = &whitened_[(r * size + c) * linear];
      for (size_t j = 0; j < linear; ++j) {
        add_scaled(&result.hessian[j * count], scratch_[j], entry, j + 1);
      }
      for (size_t l = 0; l < weights_.size(); ++l) {
        add_scaled(&result.hessian[(linear + l) * count], coupling_[(l * size + r) * size + c],
                   entry, linear);
      }
    }
  }
}

// The power mean's own terms: the mean of the directions' gradients, and their spread about it.
void DesignCost::add_spread(Derivatives& result) {
  const size_t count = problem_.variables();
  const double mean_log = dot(shares_.data(), logs_.data(), logs_.size());
  const double power_per_mu = std::isinf(problem_.power) ? -power_ / mu_ : 0;
  std::vector<double>& mean = scratch_;
  mean.assign(count, 0);
  for (size_t k = 0; k < shares_.size(); ++k) {
    if (shares_[k] > 0) add_scaled(mean.data(), shares_[k], &slopes_[k * count], count);
  }
  add_scaled(result.gradient.data(), 1, mean.data(), count);
  for (size_t k = 0; k < shares_.size(); ++k) {
    if (shares_[k] == 0) continue;
    double* slope = &slopes_[k * count];
    add_scaled(slope, -1, mean.data(), count);
    add_outer(result.hessian.data(), power_ * shares_[k], slope, count);
    add_scaled(result.drift.data(), power_per_mu * shares_[k] * (logs_[k] - mean_log), slope,
               count);
  }
}

}  // namespace dpc
