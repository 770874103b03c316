#include "kernels/stepping/linear_model.hpp"

#include <utility>

#include "kernels/stepping/step_responses.hpp"
#include "simd/denormals.hpp"

namespace dpc {

LinearModel::LinearModel(Matrix a, Matrix b, Matrix c, Buffer<double> origin, Buffer<double> level,
                         Buffer<uint32_t> live)
    : Model(origin.size(), level.size(), true, a->rows, std::move(live)),
      a_(std::move(a)),
      b_(std::move(b)),
      c_(std::move(c)),
      origin_(std::move(origin)),
      level_(std::move(level)),
      input_(inputs + 1),
      now_(padded(state.size())),
      next_(now_),
      drive_(now_),
      y_(padded(outputs)) {}

void LinearModel::reserve(size_t horizon, size_t moves, size_t directions) {
  if (moves) grow(response_, horizon * outputs);
  grow(directions_, (2 * state.size() + input_.size()) * padded(directions));
}

bool LinearModel::output(double* y) {
  c_->add_product(state.data(), y_.data());
  for (size_t o = 0; o < outputs; ++o) y[o] = std::exchange(y_[o], 0) + level_[o];
  return true;
}

void LinearModel::take_input() {
  std::fill(drive_.begin(), drive_.end(), 0.0);
  b_->add_product(input_.data(), drive_.data());
}

bool LinearModel::take_step(double* y, bool has_level) {
  for (size_t i = 0; i < drive_.size(); i += kRowUnit) std::copy_n(&drive_[i], kRowUnit, &next_[i]);
  a_->add_product(now_.data(), next_.data());
  now_.swap(next_);
  c_->add_product(now_.data(), y_.data());
  for (size_t o = 0; o < outputs; ++o) y[o] = std::exchange(y_[o], 0) + has_level * level_[o];
  return is_bounded(y, outputs);
}

size_t LinearModel::run(const double* plan, size_t horizon, double* y) {
  const DPC_ISA::FlushDenormals flush;
  std::copy(state.begin(), state.end(), now_.begin());
  input_.back() = 1;
  for (size_t k = 0; k < horizon; ++k, plan += inputs, y += outputs) {
    if (!k || !std::equal(plan, plan + inputs, plan - inputs)) {
      for (size_t i = 0; i < inputs; ++i) input_[i] = plan[i] - origin_[i];
      take_input();
    }
    if (!take_step(y, true)) return k;
  }
  return horizon;
}

size_t LinearModel::respond(size_t input, size_t horizon) {
  std::fill(now_.begin(), now_.end(), 0.0);
  for (size_t i = 0; i < input_.size(); ++i) input_[i] = i == input;
  take_input();
  for (size_t k = 0; k < horizon; ++k) {
    if (!take_step(&response_[k * outputs], false)) return k;
  }
  return horizon;
}

bool LinearModel::advance(const double* u, double* y, const Directions* directions) {
  if (!run(u, 1, y) || !is_bounded(now_.data(), state.size())) return false;
  std::copy_n(now_.begin(), state.size(), state.begin());
  if (directions) carry(*directions);
  return true;
}

void LinearModel::carry(const Directions& d) {
  const size_t size = state.size(), width = padded(d.count);
  double *before = directions_.data(), *after = before + size * width,
         *given = after + size * width;
  std::fill_n(before, (2 * size + input_.size()) * width, 0.0);
  for (size_t i = 0; i < live_.size(); ++i)
    std::copy_n(d.states + i * d.stride, width, before + live_[i] * width);
  for (size_t i = 0; i < inputs; ++i)
    std::copy_n(d.inputs + i * d.stride, width, given + i * width);
  for (size_t i = 0; i < live_.size(); ++i) {
    double* row = after + live_[i] * width;
    a_->add_row_product(live_[i], before, width, row);
    b_->add_row_product(live_[i], given, width, row);
    std::copy_n(row, width, d.states + i * d.stride);
  }
  for (size_t o = 0; o < outputs; ++o) c_->row_times(o, after, width, d.outputs + o * d.stride);
}

size_t LinearModel::roll_out(const double* plan, size_t horizon, const Moves& moves, bool,
                             double* y, double* sensitivity) {
  return shift_step_responses(
      *this, moves, horizon, run(plan, horizon, y), response_.data(), sensitivity,
      [&](size_t input, size_t samples) { return respond(input, samples); });
}

}  // namespace dpc
