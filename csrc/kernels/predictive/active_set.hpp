// The exact minimum of a small dense QP, from a nearly right guess of which limits bind.
//
//   minimise ½ xᵀ H x + qᵀ x + Σ penalty (v + ½ v²)     with lower <= A x <= upper
//
// The first rows of A are hard. The others are soft: v is how far each is outside its bounds.
// For a guess, the minimum is one linear solve, and the KKT conditions show whether it is the QP's.
// If not, the guess is corrected a row at a time, by the steps of a primal active-set method. Each
// costs a factorisation, so guesses from afar are OSQP's job. x = 0 must satisfy the hard rows.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

namespace dpc {

struct SoftQp {
  SoftQp(size_t variables, size_t hard_rows, size_t soft_rows)
      : variables(variables),
        hard_rows(hard_rows),
        rows(hard_rows + soft_rows),
        hessian(variables * variables),
        gradient(variables),
        matrix(rows * variables),
        lower(rows),
        upper(rows) {}

  const double* row(size_t i) const { return matrix.data() + i * variables; }

  size_t variables, hard_rows, rows;
  std::vector<double> hessian, gradient, matrix, lower, upper;
  double penalty = 0;
};

// Where a row stands. The sign tells the bound: negative for the lower, positive for the upper.
enum Side : int8_t { kFree = 0, kAtBound = 1, kBeyondBound = 2 };

class ActiveSet {
 public:
  explicit ActiveSet(size_t variables);

  // Corrects `sides` (rows) in place at most `corrections` times. True when solution() is optimal.
  bool refine(const SoftQp& qp, int8_t* sides, size_t corrections);
  const std::vector<double>& solution() const { return x_; }

 private:
  struct Correction {
    size_t row;
    int8_t side;
  };

  bool factor_cost(const SoftQp& qp, const int8_t* sides);
  bool hold_row(const SoftQp& qp, size_t row);
  bool minimise(const SoftQp& qp, int8_t* sides);
  Correction worst_hard_row(const SoftQp& qp, const int8_t* sides) const;
  bool place_soft_rows(const SoftQp& qp, int8_t* sides) const;
  Correction walk(const SoftQp& qp, const int8_t* sides);
  Correction worst_multiplier(const SoftQp& qp, const int8_t* sides) const;

  // With the cost's Hessian L Lᵀ and z = Lᵀ x, the held rows are Rᵀ Qᵀ z = bounds.
  size_t n_;
  std::vector<double> cholesky_, unconstrained_, basis_, triangle_, multipliers_;
  std::vector<double> x_;      // the minimum for the guess
  std::vector<double> point_;  // where the search stands, within the hard rows
  std::vector<size_t> held_;
};

}  // namespace dpc
