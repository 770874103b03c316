#include "kernels/stepping/linear_model.hpp"

#include "simd/denormals.hpp"

namespace dpc {

LinearModel::LinearModel(std::shared_ptr<const SparseRows> transition,
                         std::shared_ptr<const SparseRows> readout, std::vector<double> origin,
                         std::vector<uint32_t> live)
    : Model(origin.size(), readout->rows, true, transition->rows, std::move(live)),
      transition_(std::move(transition)),
      readout_(std::move(readout)),
      origin_(std::move(origin)),
      now_(transition_->columns),
      next_(padded(state.size() + 1)),
      y_(padded(outputs)) {}

void LinearModel::reserve(size_t horizon, size_t moves, size_t directions) {
  if (moves) grow(response_, horizon * outputs);
  grow(directions_, (now_.size() + state.size() + 1) * padded(directions));
}

bool LinearModel::output(double* y) {
  *std::copy(state.begin(), state.end(), next_.begin()) = 1;
  readout_->times_vector(next_.data(), y_.data());
  std::copy_n(y_.begin(), outputs, y);
  return true;
}

// From `now_`, whose last entry weighs the constant terms.
void LinearModel::take_step(double* y) {
  const size_t size = state.size();
  transition_->times_vector(now_.data(), next_.data());
  next_[size] = now_.back();
  readout_->times_vector(next_.data(), y_.data());
  for (size_t i = 0; i < size; ++i) now_[i] = next_[i];
  for (size_t o = 0; o < outputs; ++o) y[o] = y_[o];
}

size_t LinearModel::run(const double* plan, size_t horizon, double* y) {
  const DPC_ISA::FlushDenormals flush;
  const size_t size = state.size();
  std::copy(state.begin(), state.end(), now_.begin());
  now_.back() = 1;
  for (size_t k = 0; k < horizon; ++k, plan += inputs, y += outputs) {
    for (size_t i = 0; i < inputs; ++i) now_[size + i] = plan[i] - origin_[i];
    take_step(y);
    if (!is_bounded(y, outputs)) return k;
  }
  return horizon;
}

size_t LinearModel::respond(size_t input, size_t horizon) {
  std::fill(now_.begin(), now_.end(), 0.0);
  now_[state.size() + input] = 1;
  for (size_t k = 0; k < horizon; ++k) {
    take_step(&response_[k * outputs]);
    if (!is_bounded(&response_[k * outputs], outputs)) return k;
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
  double *before = directions_.data(), *after = before + now_.size() * width;
  std::fill_n(before, (now_.size() + size + 1) * width, 0.0);
  for (size_t i = 0; i < live_.size(); ++i) {
    std::copy_n(d.states + i * d.stride, width, before + live_[i] * width);
  }
  for (size_t i = 0; i < inputs; ++i) {
    std::copy_n(d.inputs + i * d.stride, width, before + (size + i) * width);
  }
  for (size_t i = 0; i < live_.size(); ++i) {
    transition_->row_times(live_[i], before, width, after + live_[i] * width);
    std::copy_n(after + live_[i] * width, width, d.states + i * d.stride);
  }
  for (size_t o = 0; o < outputs; ++o)
    readout_->row_times(o, after, width, d.outputs + o * d.stride);
}

size_t LinearModel::roll_out(const double* plan, size_t horizon, const Moves& moves, bool,
                             double* y, double* sensitivity) {
  size_t completed = run(plan, horizon, y);
  for (size_t input = 0; input < inputs && moves.count; ++input) {
    if (!std::count(moves.input, moves.input + moves.count, int64_t(input))) continue;
    completed = respond(input, completed);
    for (size_t move = 0; move < moves.count; ++move) {
      if (size_t(moves.input[move]) != input) continue;
      const size_t waited = std::min<size_t>(moves.start[move], horizon) * outputs;
      for (size_t row = 0; row < completed * outputs; ++row) {
        sensitivity[row * moves.count + move] = row < waited ? 0 : response_[row - waited];
      }
    }
  }
  return completed;
}

}  // namespace dpc
