// The weights of a reservoir and of a network, packed once for the kernels.
#pragma once

#include <algorithm>
#include <cstring>

#include "kernels/kernel_table.hpp"
#include "simd/aligned.hpp"

namespace dpc {

// Copies a (rows, length) matrix into rows of `padded` numbers.
inline Aligned<double> pad_rows(const double* matrix, size_t rows, size_t length, size_t padded) {
  Aligned<double> result(rows * padded);
  for (size_t row = 0; row < rows; ++row) {
    std::copy_n(matrix + row * length, length, result.data() + row * padded);
  }
  return result;
}

class PackedReservoir {
 public:
  // `weights` is (units, units) and `drive_weights` is (drives, units).
  PackedReservoir(const KernelTable& kernels, size_t units, size_t drives, const double* weights,
                  double gain, const double* drive_weights, const double* bias, double leak)
      : kernels(kernels),
        units_(units),
        padded_(round_up(units, kPanelRows)),
        drive_weights_(pad_rows(drive_weights, drives, units, padded_)),
        bias_(pad_rows(bias, 1, units, padded_)) {
    const bool sparse = pack_strips(weights);
    if (!sparse) pack_dense(weights);
    view_ = {units,
             padded_,
             drives,
             leak,
             gain,
             drive_weights_.data(),
             bias_.data(),
             sparse ? nullptr : dense_.data(),
             strips_.data(),
             strip_column_.data(),
             first_strip_.data(),
             rounded_.data()};
  }
  PackedReservoir(const PackedReservoir&) = delete;

  const ReservoirView& view() const { return view_; }

  const KernelTable& kernels;

 private:
  // A strip costs about as much as this many columns of a dense panel.
  static constexpr size_t kStripCost = 3;

  // Gives up when the dense form would be faster.
  bool pack_strips(const double* weights) {
    const ptrdiff_t units = units_, rows = kPanelRows;
    const auto is_strip = [&](ptrdiff_t top, ptrdiff_t column, double* strip) {
      for (ptrdiff_t r = 0; r < rows; ++r) {
        const bool is_inside = top + r < units && column + r >= 0 && column + r < units;
        strip[r] = is_inside ? weights[(top + r) * units + column + r] : 0;
      }
      return std::count(strip, strip + rows, 0.0) < rows;
    };
    double strip[kPanelRows];
    for (ptrdiff_t top = 0; top < units; top += rows) {
      first_strip_.push_back(strip_column_.size());
      for (ptrdiff_t column = 1 - rows; column < units; ++column) {
        if (is_strip(top, column, strip)) strip_column_.push_back(column);
      }
      if (kStripCost * kPanelRows * strip_column_.size() > padded_ * units_) return false;
    }
    first_strip_.push_back(strip_column_.size());
    strips_.resize(kPanelRows * strip_column_.size());
    for (ptrdiff_t panel = 0, at = 0; panel * rows < units; ++panel) {
      for (; at < first_strip_[panel + 1]; ++at)
        is_strip(panel * rows, strip_column_[at], &strips_[at * rows]);
    }
    rounded_ = Aligned<float>(strips_.begin(), strips_.end());
    return true;
  }

  void pack_dense(const double* weights) {
    const size_t lanes = kernels.lanes;
    dense_.resize(padded_ * units_);
    rounded_.resize(padded_ * units_);
    for (size_t row = 0; row < units_; ++row) {
      const size_t in_panel = row % kPanelRows, in_pair = row % (2 * lanes);
      const size_t twin_place = in_panel - in_pair + 2 * (in_pair % lanes) + in_pair / lanes;
      for (size_t column = 0; column < units_; ++column) {
        const size_t line = (row - in_panel) * units_ + column * kPanelRows;
        uint32_t halves[2];
        std::memcpy(halves, weights + row * units_ + column, sizeof halves);
        if (halves[0] != halves[1]) refuse("a weight is off the 32-bit grid");
        dense_[line + twin_place] = halves[0];
        rounded_[line + in_panel] = static_cast<float>(weights[row * units_ + column]);
      }
    }
  }

  const size_t units_, padded_;
  Aligned<double> drive_weights_, bias_, strips_;
  Aligned<uint32_t> dense_;
  Aligned<float> rounded_;
  Buffer<int32_t> strip_column_, first_strip_;
  ReservoirView view_;
};

class PackedNetwork {
 public:
  PackedNetwork(Shared<const PackedReservoir> reservoir, size_t inputs, size_t outputs,
                const double* readout, const double* direct, const double* intercept)
      : kernels(reservoir->kernels),
        reservoir_(reservoir),
        readout_(pad_rows(readout, outputs, reservoir->view().units, reservoir->view().padded)),
        direct_(direct, direct + outputs * inputs),
        intercept_(intercept, intercept + outputs),
        view_{reservoir_->view(), inputs,         outputs,
              readout_.data(),    direct_.data(), intercept_.data()} {}
  PackedNetwork(const PackedNetwork&) = delete;

  const NetworkView& view() const { return view_; }

  const KernelTable& kernels;

 private:
  Shared<const PackedReservoir> reservoir_;
  Aligned<double> readout_;
  Buffer<double> direct_, intercept_;
  NetworkView view_;
};

}  // namespace dpc
