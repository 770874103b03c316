// The terms of a polynomial model, without their coefficients, packed once for the kernels. It
// keeps no state, so threads can share one.
#pragma once

#include <algorithm>
#include <numeric>
#include <utility>

#include "kernels/kernel_table.hpp"
#include "kernels/narmax/free_run_lanes.hpp"
#include "simd/storage.hpp"

namespace dpc {

class PackedPolynomial {
 public:
  // `factor` is (terms, degree, 2): a channel and a lag. The terms come an output after another.
  PackedPolynomial(const KernelTable& kernels, uint16_t inputs, const Buffer<uint32_t>& term_counts,
                   size_t degree, const int64_t* factor)
      : kernels(kernels),
        first_output_(1 + inputs),
        outputs_(term_counts.size()),
        width_(first_output_ + 2 * outputs_),
        degree_(degree) {
    for (size_t count : term_counts) first_term_.push_back(first_term_.back() + count);
    if (!degree_ || !outputs_) refuse("the model is empty");
    for (size_t count : term_counts) {
      for (size_t i = 0; i < count * degree_; ++i, factor += 2) {
        const size_t channel = factor[0], lag = factor[1];
        if (!(channel < width_ && lag < INT32_MAX / width_ - kRowsInBlock &&
              (lag > 0 || channel < first_output_)))
          refuse("a term has a factor that does not exist");
        memory_ = std::max(memory_, lag);
        offsets_.push_back(int32_t(channel) - int32_t(lag * width_));
        const auto link =
            std::find_if(links_.begin() + first_link_.back(), links_.end(),
                         [&](Lagged each) { return each.channel == channel && each.lag == lag; });
        link_of_factor_.push_back(link - links_.begin());
        if (link == links_.end()) links_.push_back({uint32_t(channel), uint32_t(lag)});
      }
      first_link_.push_back(links_.size());
    }
    order_summands();
  }

  size_t terms() const { return first_term_.back(); }
  size_t coordinates() const { return first_output_ - 1; }
  size_t outputs() const { return outputs_; }
  size_t history() const { return memory_ * width_; }  // entries of the table

  // It points into both arguments.
  PolynomialView view(const double* given, Buffer<double>& scratch) const {
    scratch.resize(terms() + links_.size());
    for (size_t i = 0; i < terms(); ++i) scratch[i] = given[order_[i]];
    return {width_,
            first_output_,
            outputs_,
            degree_,
            memory_,
            given,
            first_term_.data(),
            offsets_.data(),
            first_link_.data(),
            links_.data(),
            link_of_factor_.data(),
            scratch.data() + terms(),
            {scratch.data(), summand_offsets_.data(), first_fed_back_.data(), padding_.data(),
             fed_back_padding_}};
  }

  const KernelTable& kernels;

 protected:
  size_t first_output_, outputs_, width_, degree_, memory_ = 0, fed_back_padding_;
  Buffer<size_t> first_term_{0}, first_link_{0}, order_, first_fed_back_, padding_;
  Buffer<int32_t> offsets_, summand_offsets_, lane_offsets_;
  bool has_noise_ = false;
  Buffer<Lagged> links_;
  Buffer<uint32_t> link_of_factor_;

 private:
  // The largest key first, and ties in their order. std::stable_sort would use the heap.
  template <class Key>
  static void sort_by(size_t* first, size_t* last, Key key) {
    std::sort(first, last,
              [&](size_t a, size_t b) { return std::pair(key(b), a) < std::pair(key(a), b); });
  }

  void order_summands() {
    const auto factor = [&](size_t i) { return links_[link_of_factor_[i]]; };
    const auto is_one = [&](size_t i) { return factor(i).channel == 0; };
    Buffer<size_t> factors(terms() * degree_), padding(terms());
    std::iota(factors.begin(), factors.end(), 0);
    for (size_t term = 0; term < terms(); ++term) {
      size_t* first = &factors[term * degree_];
      const size_t ones = std::count_if(first, first + degree_, is_one);
      sort_by(first, first + degree_, is_one);
      padding[term] = std::min(ones, degree_ - 1);
    }
    fed_back_padding_ = degree_ - 1;
    for (size_t o = 0; o < outputs_; ++o) {
      Buffer<size_t> fed_back;
      for (size_t term = first_term_[o]; term < first_term_[o + 1]; ++term) {
        size_t last_channel = 0;
        for (size_t f = 0; f < degree_; ++f)
          last_channel = std::max<size_t>(last_channel, factor(term * degree_ + f).channel);
        has_noise_ |= last_channel >= first_output_ + outputs_;
        (last_channel < first_output_ ? order_ : fed_back).push_back(term);
      }
      sort_by(order_.data() + first_term_[o], order_.data() + order_.size(),
              [&](size_t term) { return padding[term]; });
      for (size_t term : fed_back) fed_back_padding_ = std::min(fed_back_padding_, padding[term]);
      first_fed_back_.push_back(order_.size());
      for (size_t i = fed_back.size(); i-- > 0;) order_.push_back(fed_back[i]);
    }
    for (size_t term : order_) {
      padding_.push_back(padding[term]);
      for (size_t f = 0; f < degree_; ++f) {
        const size_t i = factors[term * degree_ + f];
        summand_offsets_.push_back(offsets_[i]);
        lane_offsets_.push_back(factor(i).channel * (memory_ + kRowsInBlock) - factor(i).lag);
      }
    }
  }
};

}  // namespace dpc
