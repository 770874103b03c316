#include "kernels/experiment/design_solver.hpp"

#include <algorithm>

#include "kernels/dense_algebra.hpp"

namespace dpc {
namespace {

using namespace dense;

constexpr double kFirstMu = 0.1, kMuFactor = 0.1;
// The squared Newton decrement, over μ, at which a point is near enough the path, and its end.
constexpr double kNearPath = 0.1, kAtEnd = 1e-3;
constexpr double kLeastGain = 0.05;  // of what a step's slope promises
constexpr double kRounding = 1e-4;   // the share of a shift that the convex variables get
constexpr int kMostHalvings = 50;

class PathFollower {
 public:
  PathFollower(const DesignProblem& problem, double* variables)
      : cost_(problem), linear_(problem.linear), count_(problem.variables()), point_(variables) {}

  bool run(double tolerance, size_t most_steps) {
    const double last_mu = tolerance / cost_.gap_per_mu();
    value_ = cost_.evaluate(point_, mu_);
    for (size_t step = 0; step < most_steps && std::isfinite(value_); ++step) {
      cost_.differentiate(derivatives_);
      if (!factor_hessian()) return false;
      const double decrement = descend(derivatives_.gradient);
      if (decrement > mu_ * (mu_ > last_mu ? kNearPath : kAtEnd)) {
        if (!search_line(kLeastGain * decrement)) return false;
      } else if (mu_ > last_mu) {
        lower_mu(std::max(last_mu, kMuFactor * mu_));
      } else {
        return true;
      }
    }
    return false;
  }

 private:
  // With log-weights the Hessian can be indefinite; a shift of its diagonal keeps steps downhill.
  bool factor_hessian() {
    for (double shift = 0; shift < 1e12; shift = std::max(4 * shift, 1e-3 * mu_)) {
      factor_ = derivatives_.hessian;
      for (size_t i = 0; i < count_; ++i) {
        factor_[i * count_ + i] += i < linear_ ? kRounding * shift : shift;
      }
      if (factorise(factor_.data(), count_)) return true;
    }
    return false;
  }

  // Sets the Newton direction for this gradient, and returns the squared decrement.
  double descend(const std::vector<double>& gradient) {
    downhill_ = gradient;
    forward_substitute(factor_.data(), downhill_.data(), count_);
    const double decrement = dot(downhill_.data(), downhill_.data(), count_);
    back_substitute(factor_.data(), downhill_.data(), count_);
    return decrement;
  }

  bool search_line(double gain) {
    double length = 1;
    for (int halving = 0; halving < kMostHalvings; ++halving, length /= 2) {
      trial_.assign(point_, point_ + count_);
      add_scaled(trial_.data(), -length, downhill_.data(), count_);
      const double value = cost_.evaluate(trial_.data(), mu_);
      if (value <= value_ - length * gain) {
        std::copy(trial_.begin(), trial_.end(), point_);
        value_ = value;
        return true;
      }
    }
    return false;
  }

  // Steps along the path's tangent, which saves most of the Newton steps at the new μ.
  void lower_mu(double mu) {
    add_scaled(derivatives_.gradient.data(), mu - mu_, derivatives_.drift.data(), count_);
    descend(derivatives_.gradient);
    mu_ = mu;
    value_ = cost_.evaluate(point_, mu_);
    if (!search_line(0)) cost_.evaluate(point_, mu_);
  }

  DesignCost cost_;
  size_t linear_, count_;
  double* point_;
  double mu_ = kFirstMu, value_ = 0;
  Derivatives derivatives_;
  std::vector<double> factor_, downhill_, trial_;
};

}  // namespace

bool solve_design(const DesignProblem& problem, double tolerance, size_t most_steps,
                  double* variables) {
  return PathFollower(problem, variables).run(tolerance, most_steps);
}

}  // namespace dpc
