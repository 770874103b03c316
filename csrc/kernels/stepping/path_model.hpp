// Linear paths behind dead times:
//
//   x ← A x + B (the window of inputs) + constant        y = C x + level
//
// The window is the latest `depth` samples of u - origin, the oldest first, and then the present
// one. A dead time only chooses a column of B, so a sample of a prediction costs the same however
// long it is.
#pragma once

#include "kernels/stepping/model.hpp"

namespace dpc {

class PathModel : public Model {
 public:
  using Matrix = Shared<const SparseRows>;

  // `places` says where the state holds each entry of the window's past, and then each of x.
  // `size`, the length of the state, stands for an old input that no path needs.
  PathModel(Matrix a, Matrix b, Matrix c, Buffer<double> origin, Buffer<double> constant,
            Buffer<double> level, size_t size, Buffer<uint32_t> places, Buffer<uint32_t> live);

  void reserve(size_t horizon, size_t moves, size_t directions) override;
  bool output(double* y) override;
  bool advance(const double* u, double* y, const Directions* directions) override;
  size_t roll_out(const double* plan, size_t horizon, const Moves& moves, bool exact, double* y,
                  double* sensitivity) override;

 private:
  void load_x();
  void write_outputs(double* y, bool has_level);
  size_t run(size_t horizon, bool has_level, double* y);
  size_t run_plan(const double* plan, size_t horizon, double* y);
  size_t respond(size_t input, size_t horizon);
  void carry(const Directions& directions);

  Matrix a_, b_, c_;
  const size_t order_, past_;  // the entries of x, and of the window's past
  Buffer<double> origin_, constant_, level_, history_;
  // `rows_` has the row of a Kalman filter's directions for each of `places_`, or else `size`.
  Buffer<uint32_t> places_, rows_;
  Aligned<double> now_, next_, drive_, y_, response_, directions_;
};

}  // namespace dpc
