// The latest samples of a loop, from which the filter of a new model catches up.
#pragma once

#include <algorithm>

#include "simd/storage.hpp"

namespace dpc {

// A row has the model's inputs since the sample before, and then the readings that were believed.
// Sample k is in row k % capacity, for k below `end` and no earlier than `begin`.
class History {
 public:
  History(size_t capacity, size_t inputs, size_t outputs)
      : capacity_(capacity), inputs_(inputs), outputs_(outputs), rows_(capacity * width()) {}

  size_t width() const { return inputs_ + outputs_; }

  void record(const double* inputs, const double* readings) {
    if (!capacity_) return;
    double* const row = &rows_[end_++ % capacity_ * width()];
    std::copy_n(readings, outputs_, std::copy_n(inputs, inputs_, row));
  }

  template <class Visit>
  void results(Visit visit) {
    visit("history", rows_);
    visit("history_begin", begin_);
    visit("history_end", end_);
  }

 private:
  size_t capacity_, inputs_, outputs_;
  Buffer<double> rows_;
  size_t begin_ = 0, end_ = 0;
};

}  // namespace dpc
