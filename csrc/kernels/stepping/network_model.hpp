// An echo state network. Its state is its units, and then its scaled outputs.
#pragma once

#include "kernels/esn/reservoir_storage.hpp"
#include "kernels/stepping/model.hpp"

namespace dpc {

class NetworkModel : public Model {
 public:
  // `weights` is (g W, W_in) and `readout` is (C, D), for the directions. `lows` and `spans` scale
  // the inputs and then the outputs.
  NetworkModel(Shared<const PackedNetwork> network, Shared<const SparseRows> weights,
               Shared<const SparseRows> readout, Buffer<double> lows, Buffer<double> spans,
               bool suits_float);

  void reserve(size_t horizon, size_t moves, size_t directions) override;
  bool output(double* y) override;
  bool advance(const double* u, double* y, const Directions* directions) override;
  size_t roll_out(const double* plan, size_t horizon, const Moves& moves, bool exact, double* y,
                  double* sensitivity) override;

 private:
  void run(const double* plan, size_t horizon, double* y, bool keeps_slopes);
  void carry(const Directions& directions);

  Shared<const PackedNetwork> network_;
  Shared<const SparseRows> weights_, readout_;
  Buffer<double> lows_, spans_, plan_;
  const bool suits_float_;
  const size_t units_;
  Aligned<double> guarded_, slopes_, scratch_, directions_;
};

}  // namespace dpc
