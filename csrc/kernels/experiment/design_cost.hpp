// The cost of an input design, with its barrier and derivatives.
//
// The variables are x, on which symmetric matrices M_b = Σ x_j M_bj depend, then log-weights
// v, which most criteria lack. Each block b has directions z_k = Σ_l exp(v_l - v_row(k)) part_kl,
// or plain z_k without weights, whose variances are q_k = z_kᵀ M_b⁻¹ z_k. The cost is
//
//   (1/p) log Σ q_k^p - Σ (weight_b + μ) log det M_b - μ Σ log(1 - limit_i · variables).
//
// An infinite p asks for the largest q_k, which p = 1/μ approaches. For fixed v the cost is convex:
// each 1/q_k is concave in M_b, and so is their power mean.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

namespace dpc {

struct DesignBlock {
  size_t size;
  const double* terms;  // (size, size, linear variables)
  double weight;
  size_t directions;
  const double* parts;  // (directions, log-weights or 1, size)
  const int64_t* rows;  // (directions)
};

struct DesignProblem {
  size_t linear, log_weights;
  std::vector<DesignBlock> blocks;
  size_t n_limits;
  const double* limits;  // (n_limits, variables)
  double power;

  size_t variables() const { return linear + log_weights; }
};

struct Derivatives {
  std::vector<double> gradient;
  std::vector<double> hessian;  // the lower triangle
  std::vector<double> drift;    // of the gradient, as μ grows
};

class DesignCost {
 public:
  explicit DesignCost(const DesignProblem& problem);

  // Infinite outside the limits.
  double evaluate(const double* variables, double mu);
  // At the point last evaluated, which must be inside the limits.
  void differentiate(Derivatives& result);
  // How far the cost at the barrier's minimum can lie above the optimum, over μ.
  double gap_per_mu() const;

 private:
  struct Factored {
    std::vector<double> cholesky;
    std::vector<double> units;  // (directions, size): L⁻¹ z, of length 1
    size_t first_direction;
  };

  double smooth_maximum();
  void whiten_terms(const DesignBlock& block, const Factored& factored);
  void add_direction(const DesignBlock& block, const Factored& factored, size_t k,
                     Derivatives& result);
  void add_block(const DesignBlock& block, const Factored& factored, Derivatives& result);
  void add_spread(Derivatives& result);

  const DesignProblem& problem_;
  double mu_ = 1, power_ = 1;
  std::vector<Factored> factored_;
  std::vector<double> weights_, slacks_;
  // For each direction: |L⁻¹ z|, log q, its share of the power mean, and the gradient of log q.
  std::vector<double> lengths_, logs_, shares_, slopes_;
  // For the block in hand: L⁻¹ M_j L⁻ᵀ, and sums over its directions.
  std::vector<double> whitened_, curvature_, coupling_, scratch_;
};

}  // namespace dpc
