// A model with a live state, in engineering units: all that a compiled controller knows of it.
#pragma once

#include <algorithm>
#include <cmath>
#include <numeric>

#include "kernels/control/status.hpp"
#include "kernels/esn/sensitivity.hpp"
#include "kernels/rows/sparse_rows.hpp"

namespace dpc {

inline bool is_bounded(const double* values, size_t count, double largest = kLargestValue) {
  bool bounded = true;
  for (size_t i = 0; i < count; ++i) bounded &= std::abs(values[i]) <= largest;
  return bounded;
}

// For scratch: its contents are lost.
template <class Vector>
void grow(Vector& vector, size_t size) {
  if (vector.size() < size) vector = Vector(size);
}

inline Buffer<uint32_t> first_entries(size_t count) {
  Buffer<uint32_t> entries(count);
  std::iota(entries.begin(), entries.end(), 0);
  return entries;
}

// Small changes, one in each of `count` columns, that a step carries along. The rows lie `stride`
// apart, which is at most the directions reserved, padded. They are padded with zeros.
struct Directions {
  double* states;  // replaced by the next state's
  const double* inputs;
  double* outputs;
  size_t count, stride;
};

// No call allocates within the sizes that were reserved. One that fails leaves the state as it was.
class Model : public Polymorphic {
 public:
  // `live` lists the entries of the state that a Kalman filter sees.
  Model(size_t inputs, size_t outputs, bool is_linear, size_t size, Buffer<uint32_t> live)
      : inputs(inputs),
        outputs(outputs),
        is_linear(is_linear),
        state(size),
        live_(std::move(live)),
        remembered_(size) {}

  virtual void reserve(size_t horizon, size_t moves, size_t directions) = 0;
  // With the last input still in force.
  virtual bool output(double* y) = 0;
  // Holds `u` for one sample. `directions` may be null.
  virtual bool advance(const double* u, double* y, const Directions* directions) = 0;
  // Writes y (horizon, outputs) and its (horizon, outputs, moves) derivatives along `plan`, and
  // keeps the state. Returns the samples that it completed.
  virtual size_t roll_out(const double* plan, size_t horizon, const Moves& moves, bool exact,
                          double* y, double* sensitivity) = 0;
  virtual bool is_defined_at(const double*) { return true; }

  virtual size_t order() const { return live_.size(); }
  virtual bool read(double* x) {
    for (size_t i = 0; i < live_.size(); ++i) x[i] = state[live_[i]];
    return true;
  }
  virtual bool shift(const double* change) {
    for (size_t i = 0; i < live_.size(); ++i) state[live_[i]] += change[i];
    return true;
  }
  // Around a trial step.
  virtual void remember() { remembered_ = state; }
  virtual void recall() { std::copy(remembered_.begin(), remembered_.end(), state.begin()); }

  const size_t inputs, outputs;
  const bool is_linear;
  Buffer<double> state;

 protected:
  const Buffer<uint32_t> live_;

 private:
  Buffer<double> remembered_;
};

}  // namespace dpc
