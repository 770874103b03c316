// A polynomial model. Its state is the last rows of its table, and then its scaled outputs, which
// are the last of the polynomial's.
#pragma once

#include "kernels/narmax/packed_polynomial.hpp"
#include "kernels/stepping/formula.hpp"
#include "kernels/stepping/model.hpp"

namespace dpc {

class PolynomialModel : public Model {
 public:
  // `lows` and `spans` scale the coordinates and then the outputs. `nudges` are for each input.
  PolynomialModel(Shared<const PackedPolynomial> polynomial, Buffer<double> coefficients,
                  Buffer<Formula> coordinates, Buffer<double> lows, Buffer<double> spans,
                  Buffer<double> nudges, bool is_linear, Buffer<uint32_t> live);

  void reserve(size_t horizon, size_t moves, size_t directions) override;
  bool output(double* y) override;
  bool advance(const double* u, double* y, const Directions* directions) override;
  size_t roll_out(const double* plan, size_t horizon, const Moves& moves, bool exact, double* y,
                  double* sensitivity) override;
  bool is_defined_at(const double* u) override;

 private:
  size_t run(const double* plan, size_t horizon, size_t directions);
  void find_slopes(const double* u);
  size_t seen(size_t k, size_t output) const;

  Shared<const PackedPolynomial> polynomial_;
  Buffer<double> coefficients_, scratch_;
  const PolynomialView view_;
  Buffer<Formula> coordinates_;
  const size_t n_coordinates_, history_;
  Buffer<double> lows_, spans_, nudges_, slopes_, table_, tangents_;
};

}  // namespace dpc
