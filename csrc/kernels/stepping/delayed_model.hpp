// A model that feels each input some samples late. Its own state is the inputs on their way,
// (longest delay, inputs), the oldest first; a Kalman filter sees the inner model's after them.
#pragma once

#include "kernels/stepping/model.hpp"

namespace dpc {

class DelayedModel : public Model {
 public:
  DelayedModel(Shared<Model> inner, Buffer<size_t> delays);

  void reserve(size_t horizon, size_t moves, size_t directions) override;
  bool output(double* y) override { return inner_->output(y); }
  bool advance(const double* u, double* y, const Directions* directions) override;
  size_t roll_out(const double* plan, size_t horizon, const Moves& moves, bool exact, double* y,
                  double* sensitivity) override;

  size_t order() const override { return state.size() + inner_->order(); }
  bool read(double* x) override { return inner_->read(std::copy(state.begin(), state.end(), x)); }
  bool shift(const double* change) override;
  void remember() override { Model::remember(), inner_->remember(); }
  void recall() override { Model::recall(), inner_->recall(); }

 private:
  void feel(const double* plan, size_t horizon);

  Shared<Model> inner_;
  const Buffer<size_t> delays_;
  Buffer<double> felt_, sensitivity_;
  Aligned<double> directions_;
  Buffer<int64_t> arrivals_, moved_, order_;
};

}  // namespace dpc
