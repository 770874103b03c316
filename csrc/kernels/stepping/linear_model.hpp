// z ← transition (z, u - origin, 1) over each sample, and y = readout (z, 1).
//
// With feedthrough, z holds the last input too.
#pragma once

#include <memory>

#include "kernels/stepping/model.hpp"

namespace dpc {

class LinearModel : public Model {
 public:
  LinearModel(std::shared_ptr<const SparseRows> transition,
              std::shared_ptr<const SparseRows> readout, std::vector<double> origin,
              std::vector<uint32_t> live);

  void reserve(size_t horizon, size_t moves, size_t directions) override;
  bool output(double* y) override;
  bool advance(const double* u, double* y, const Directions* directions) override;
  size_t roll_out(const double* plan, size_t horizon, const Moves& moves, bool exact, double* y,
                  double* sensitivity) override;

 private:
  void take_step(double* y);
  size_t run(const double* plan, size_t horizon, double* y);
  size_t respond(size_t input, size_t horizon);
  void carry(const Directions& directions);

  std::shared_ptr<const SparseRows> transition_, readout_;
  std::vector<double> origin_;
  Aligned<double> now_, next_, y_, response_, directions_;
};

}  // namespace dpc
