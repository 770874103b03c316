// A neural state-space model, as in kernels/neural/neural.hpp. Its state is x, and then the last
// input, standardised.
#pragma once

#include "kernels/stepping/model.hpp"

namespace dpc {

class NeuralModel : public Model {
 public:
  using Matrix = Shared<const SparseRows>;

  // `v` is V, `m_x` is M_x and `m_y` is M_y. `means` and `deviations` standardise the inputs and
  // then the outputs.
  NeuralModel(const RowKernels& kernels, Matrix v, Matrix m_x, Matrix m_y, Buffer<double> means,
              Buffer<double> deviations);

  void reserve(size_t horizon, size_t moves, size_t directions) override;
  bool output(double* y) override;
  bool advance(const double* u, double* y, const Directions* directions) override;
  size_t roll_out(const double* plan, size_t horizon, const Moves& moves, bool exact, double* y,
                  double* sensitivity) override;

 private:
  void activate(size_t width);
  bool read_out(double* y);
  bool take_step(const double* u, double* y, size_t width);

  const RowKernels& kernels_;
  Matrix v_, m_x_, m_y_;
  Buffer<double> means_, deviations_;
  const size_t n_, z_;
  // `changes_` has a row of directions for each entry of f, and then for each of M_x f and M_y f.
  Aligned<double> f_, sums_, changes_;
};

}  // namespace dpc
