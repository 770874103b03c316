// The exact minimum of a SoftQp, by a dual active-set method that starts where the last one ended.
//
// Each row is free, held at a bound, or beyond one. A row beyond its bound is a spring in the
// Hessian, so soft rows need no slack variables. x is always the minimum for the rows as they
// stand. A row that stands wrongly has its force eased to the right one, and any other row that
// meets the end of its own range on the way changes over.
//
// An answer counts only once Newton's step on the problem's own data confirms it, so the errors
// that the factors gather cannot reach it.
#pragma once

#include "kernels/predictive/factors.hpp"

namespace dpc {

// Where a row stands. The sign tells the bound: negative for the lower, positive for the upper.
enum Side : int8_t { kFree = 0, kAtBound = 1, kBeyondBound = 2 };

class ActiveSet {
 public:
  enum Outcome { kOptimal, kOutOfIterations, kFailed };

  ActiveSet(const RowKernels& kernels, const SoftQp& qp);

  // An iteration is a change of one row's side.
  Outcome solve(size_t most_iterations);
  // From `sides`, in the order of the rows.
  bool factorise();
  // Forgets the factors, and with `all` the sides too.
  void forget(bool all);
  // After the fields were written from outside.
  void repair_state();

  template <class Visit>
  void state(Visit visit) {
    visit("binding", sides);
    visit("factors", factors_.storage);
    visit("held", held_);
    visit("factors_key", key_);
  }
  template <class Visit>
  void results(Visit visit) {
    visit("x", x);
    visit("iterations", iterations);
  }

  Buffer<int8_t> sides;
  Aligned<double> x;
  size_t iterations = 0;

 private:
  struct Range {
    double low, high;
  };

  bool start();
  double polish();
  Range force_range(size_t row) const;
  void evaluate(const uint32_t* rows, size_t count);
  double violation(size_t row) const;
  void scan();
  size_t worst_candidate();
  size_t worst_row();
  bool repair(size_t row, size_t most_iterations);
  bool change_side(size_t row, int8_t side);

  const RowKernels& kernels_;
  const SoftQp& qp_;
  Factors factors_;
  uint64_t key_ = 0;
  size_t n_beyond_ = 0, n_candidates_ = 0;
  Buffer<uint32_t> held_, beyond_, candidates_;
  Buffer<double> forces_, values_;  // by row; a force is positive at an upper bound
  // A free row is safe while its norm times the distance that x has gone stays under its room.
  Buffer<double> room_;
  double travelled_ = 0;
  Aligned<double> scanned_at_, gradient_, scratch_;
};

}  // namespace dpc
