#include "kernels/stepping/path_model.hpp"

#include <array>
#include <cstring>
#include <utility>

#include "kernels/stepping/step_responses.hpp"
#include "simd/denormals.hpp"

namespace dpc {

PathModel::PathModel(Matrix a, Matrix b, Matrix c, Buffer<double> origin, Buffer<double> constant,
                     Buffer<double> level, size_t size, Buffer<uint32_t> places,
                     Buffer<uint32_t> live)
    : Model(origin.size(), level.size(), true, size, std::move(live)),
      a_(std::move(a)),
      b_(std::move(b)),
      c_(std::move(c)),
      order_(a_->rows),
      past_(b_->columns - inputs),
      origin_(std::move(origin)),
      constant_(std::move(constant)),
      level_(std::move(level)),
      history_(b_->columns),
      places_(std::move(places)),
      rows_(places_.size()),
      now_(padded(order_)),
      next_(now_),
      drive_(now_),
      y_(padded(outputs)) {
  Buffer<uint32_t> row_of(size + 1, size);
  for (size_t row = 0; row < live_.size(); ++row) row_of[live_[row]] = row;
  for (size_t i = 0; i < places_.size(); ++i) rows_[i] = row_of[places_[i]];
}

void PathModel::reserve(size_t horizon, size_t moves, size_t directions) {
  grow(history_, past_ + horizon * inputs);
  if (moves) grow(response_, horizon * outputs);
  grow(directions_, (b_->columns + 2 * order_) * padded(directions));
}

void PathModel::load_x() {
  for (size_t i = 0; i < order_; ++i) now_[i] = state[places_[past_ + i]];
}

void PathModel::write_outputs(double* y, bool has_level) {
  c_->add_product(now_.data(), y_.data());
  for (size_t o = 0; o < outputs; ++o) y[o] = std::exchange(y_[o], 0) + has_level * level_[o];
}

bool PathModel::output(double* y) {
  load_x();
  write_outputs(y, true);
  return true;
}

// From `now_`, with the window sliding along `history_`.
size_t PathModel::run(size_t horizon, bool has_level, double* y) {
  const DPC_ISA::FlushDenormals flush;
  // Once the last change of an input has passed through the window, the drive stays as it is.
  size_t settled = past_ + (horizon - 1) * inputs;
  while (horizon > 1 && settled && history_[settled - 1] == history_[settled - 1 + inputs])
    --settled;
  for (size_t k = 0; k < horizon; ++k, y += outputs) {
    if (k * inputs < settled + inputs) {
      for (size_t i = 0; i < order_; ++i) drive_[i] = has_level * constant_[i];
      b_->add_product(&history_[k * inputs], drive_.data());
    }
    for (size_t i = 0; i < drive_.size(); i += kRowUnit)
      std::copy_n(&drive_[i], kRowUnit, &next_[i]);
    a_->add_product(now_.data(), next_.data());
    now_.swap(next_);
    write_outputs(y, has_level);
    if (!is_bounded(y, outputs)) return k;
  }
  return horizon;
}

size_t PathModel::run_plan(const double* plan, size_t horizon, double* y) {
  if (!horizon) return 0;
  load_x();
  for (size_t i = 0; i < past_; ++i)
    history_[i] = places_[i] < state.size() ? state[places_[i]] : 0;
  for (size_t at = 0; at < horizon * inputs; at += inputs) {
    for (size_t j = 0; j < inputs; ++j) history_[past_ + at + j] = plan[at + j] - origin_[j];
  }
  return run(horizon, true, y);
}

size_t PathModel::respond(size_t input, size_t horizon) {
  if (!horizon) return 0;
  std::fill(now_.begin(), now_.end(), 0.0);
  std::fill_n(history_.begin(), past_ + horizon * inputs, 0.0);
  for (size_t k = 0; k < horizon; ++k) history_[past_ + k * inputs + input] = 1;
  return run(horizon, false, response_.data());
}

bool PathModel::advance(const double* u, double* y, const Directions* directions) {
  if (!run_plan(u, 1, y) || !is_bounded(now_.data(), order_) ||
      !is_bounded(&history_[past_], inputs)) {
    return false;
  }
  for (size_t i = 0; i < past_; ++i) {
    if (places_[i] < state.size()) state[places_[i]] = history_[i + inputs];
  }
  for (size_t i = 0; i < order_; ++i) state[places_[past_ + i]] = now_[i];
  if (directions) carry(*directions);
  return true;
}

// Most of the window only moves on, so it is shifted where it lies.
void PathModel::carry(const Directions& d) {
  const size_t width = padded(d.count);
  double *window = directions_.data(), *before = window + b_->columns * width,
         *after = before + order_ * width;
  const auto copy = [width](const double* from, double* to) {
    for (size_t c = 0; c < width; c += kRowUnit) {
      std::array<double, kRowUnit> part{};
      if (from) std::memcpy(part.data(), from + c, sizeof part);
      std::memcpy(to + c, part.data(), sizeof part);
    }
  };
  const auto own = [&](size_t i) {
    return rows_[i] < state.size() ? d.states + rows_[i] * d.stride : nullptr;
  };
  const auto in_window = [&](size_t i) {
    return i < past_ ? own(i) : d.inputs + (i - past_) * d.stride;
  };
  for (const uint32_t i : b_->used_columns()) copy(in_window(i), window + i * width);
  for (size_t i = 0; i < order_; ++i) copy(own(past_ + i), before + i * width);
  for (size_t i = 0; i < order_; ++i) {
    a_->row_times(i, before, width, after + i * width);
    b_->add_row_product(i, window, width, after + i * width);
  }
  const size_t absent = state.size(), stride = d.stride, older = past_ - std::min(past_, inputs);
  const uint32_t *rows = rows_.data(), *newer = rows + inputs;
  double* const states = d.states;
  for (size_t i = 0; i < older; ++i) {
    if (rows[i] < absent)
      copy(newer[i] < absent ? states + newer[i] * stride : nullptr, states + rows[i] * stride);
  }
  for (size_t i = older; i < rows_.size(); ++i) {
    if (double* row = own(i))
      copy(i < past_ ? in_window(i + inputs) : after + (i - past_) * width, row);
  }
  for (size_t o = 0; o < outputs; ++o) c_->row_times(o, after, width, d.outputs + o * d.stride);
}

size_t PathModel::roll_out(const double* plan, size_t horizon, const Moves& moves, bool, double* y,
                           double* sensitivity) {
  return shift_step_responses(
      *this, moves, horizon, run_plan(plan, horizon, y), response_.data(), sensitivity,
      [&](size_t input, size_t samples) { return respond(input, samples); });
}

}  // namespace dpc
