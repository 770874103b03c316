// One sample of a neural state-space model, and its derivative by the state.
#pragma once

#include "kernels/neural/neural.hpp"
#include "simd/tanh.hpp"

namespace dpc::DPC_ISA {

class NeuralSample {
 public:
  // Takes its room from the front of `scratch`, which stays aligned.
  DPC_INLINE NeuralSample(const NeuralView& net, double*& scratch)
      : net_(net), n_(net.order), z_(n_ + net.inputs + 1) {
    const auto take = [&](size_t count) DPC_INLINE_LAMBDA {
      double* room = scratch;
      scratch += (count + kRowUnit - 1) / kRowUnit * kRowUnit;
      return room;
    };
    f = take(z_ + net.padded_units);
    slope = take(net.padded_units + 1);
    rows = take(net.padded_rows);
    jacobian = take(n_ * net.padded_rows);
    f[z_ - 1] = 1;
  }

  DPC_INLINE void evaluate(const double* x, const double* u) {
    for (size_t i = 0; i < n_; ++i) f[i] = x[i];
    for (size_t i = 0; i < net_.inputs; ++i) f[n_ + i] = u[i];
    for (size_t i = 0; i < net_.units; i += kLanes) {
      Doubles sum{};
      // The states last, since the rest need not wait for the sample before.
      for (size_t j = z_; j--;) sum += f[j] * load(net_.v_columns + j * net_.padded_units + i);
      const Doubles unit = tanh(sum);
      store(f + z_ + i, unit);
      store(slope + i, 1.0 - unit * unit);
    }
    slope[net_.units] = 1;
    const size_t count = z_ + net_.units;
    for (size_t q = 0; q < n_ + net_.outputs; q += kLanes) {
      const double* column = net_.m_columns + q;
      Doubles even{}, odd{};
      for (size_t j = 0; j + 1 < count; j += 2, column += 2 * net_.padded_rows) {
        even += f[j] * load(column);
        odd += f[j + 1] * load(column + net_.padded_rows);
      }
      if (count % 2) even += f[count - 1] * load(column);
      store(rows + q, even + odd);
    }
  }

  DPC_INLINE void differentiate() {
    for (size_t q = 0; q < n_ + net_.outputs; q += kLanes) {
      for (size_t j = 0; j < n_; ++j) {
        const double* v = net_.v_columns + j * net_.padded_units;
        Doubles sum = load(net_.m_columns + j * net_.padded_rows + q);
        for (size_t i = 0; i < net_.units; ++i) {
          sum += slope[i] * v[i] * load(net_.m_columns + (z_ + i) * net_.padded_rows + q);
        }
        store(jacobian + j * net_.padded_rows + q, sum);
      }
    }
  }

  DPC_INLINE void advance(double* x) const {
    for (size_t i = 0; i < n_; ++i) x[i] += rows[i];
  }
  DPC_INLINE double output(size_t o) const { return rows[n_ + o]; }
  DPC_INLINE double by_state(size_t row, size_t j) const {
    return jacobian[j * net_.padded_rows + row];
  }

  double *f, *slope;
  double* rows;      // M f
  double* jacobian;  // of M f, a row for each state

 private:
  const NeuralView net_;
  const size_t n_, z_;
};

}  // namespace dpc::DPC_ISA
