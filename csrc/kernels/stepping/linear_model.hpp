// z ← A z + B (u - origin, 1) over each sample, and y = C z + level.
//
// With feedthrough, z holds the last input too.
#pragma once

#include "kernels/stepping/model.hpp"

namespace dpc {

class LinearModel : public Model {
 public:
  using Matrix = Shared<const SparseRows>;

  LinearModel(Matrix a, Matrix b, Matrix c, Buffer<double> origin, Buffer<double> level,
              Buffer<uint32_t> live);

  void reserve(size_t horizon, size_t moves, size_t directions) override;
  bool output(double* y) override;
  bool advance(const double* u, double* y, const Directions* directions) override;
  size_t roll_out(const double* plan, size_t horizon, const Moves& moves, bool exact, double* y,
                  double* sensitivity) override;

 private:
  void take_input();
  bool take_step(double* y, bool has_level);
  size_t run(const double* plan, size_t horizon, double* y);
  size_t respond(size_t input, size_t horizon);
  void carry(const Directions& directions);

  Matrix a_, b_, c_;
  Buffer<double> origin_, level_, input_;
  Aligned<double> now_, next_, drive_, y_, response_, directions_;
};

}  // namespace dpc
