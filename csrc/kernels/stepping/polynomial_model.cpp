#include "kernels/stepping/polynomial_model.hpp"

namespace dpc {

PolynomialModel::PolynomialModel(Shared<const PackedPolynomial> polynomial,
                                 Buffer<double> coefficients, Buffer<Formula> coordinates,
                                 Buffer<double> lows, Buffer<double> spans, Buffer<double> nudges,
                                 bool is_linear, Buffer<uint32_t> live)
    : Model(nudges.size(), lows.size() - coordinates.size(), is_linear,
            polynomial->history() + lows.size() - coordinates.size(), std::move(live)),
      polynomial_(std::move(polynomial)),
      coefficients_(std::move(coefficients)),
      view_(polynomial_->view(coefficients_.data(), scratch_)),
      coordinates_(std::move(coordinates)),
      n_coordinates_(coordinates_.size()),
      history_(polynomial_->history()),
      lows_(std::move(lows)),
      spans_(std::move(spans)),
      nudges_(std::move(nudges)),
      slopes_(n_coordinates_ * inputs) {
  PolynomialModel::reserve(1, 0, 0);
}

void PolynomialModel::reserve(size_t horizon, size_t moves, size_t directions) {
  const size_t entries = history_ + (horizon + 1) * view_.width;
  grow(table_, entries);
  grow(tangents_, std::max(entries * moves, (history_ + 2 * view_.width) * directions));
}

// Where the table has an output at the end of sample k.
size_t PolynomialModel::seen(size_t k, size_t output) const {
  return history_ + (k + 1) * view_.width + view_.first_output + view_.outputs - outputs + output;
}

bool PolynomialModel::output(double* y) {
  for (size_t o = 0; o < outputs; ++o) {
    y[o] = state[history_ + o] * spans_[n_coordinates_ + o] + lows_[n_coordinates_ + o];
  }
  return true;
}

bool PolynomialModel::is_defined_at(const double* u) {
  return std::all_of(coordinates_.begin(), coordinates_.end(), [&](Formula& coordinate) {
    return std::abs(coordinate(u).value) <= kLargestValue;
  });
}

void PolynomialModel::find_slopes(const double* u) {
  for (size_t j = 0; j < n_coordinates_; ++j) {
    for (size_t i = 0; i < inputs; ++i) {
      slopes_[j * inputs + i] = coordinates_[j].slope(u, i, nudges_[i]) / spans_[j];
    }
  }
}

// The table is the history, a row for each planned input, and one for the last outputs.
size_t PolynomialModel::run(const double* plan, size_t horizon, size_t directions) {
  double* row = std::copy_n(state.data(), history_, table_.data());
  std::fill_n(row, (horizon + 1) * view_.width, 0.0);
  for (size_t k = 0; k <= horizon; ++k, row += view_.width) {
    const double* u = plan + k * inputs;
    const bool is_held = k == horizon || (k && std::equal(u, u + inputs, u - inputs));
    row[0] = 1;
    for (size_t j = 0; j < n_coordinates_; ++j) {
      const double value = is_held ? 0 : coordinates_[j](u).value;
      if (!(std::abs(value) <= kLargestValue)) return k;
      row[1 + j] = is_held ? (row - view_.width)[1 + j] : (value - lows_[j]) / spans_[j];
    }
  }
  const size_t rows = view_.memory + horizon + 1;
  const Tangents tangents{directions ? tangents_.data() : nullptr, directions, ~size_t{0}, false};
  const size_t end =
      polynomial_->kernels.polynomial_run(view_, table_.data(), rows, tangents, nullptr);
  return std::max(end, view_.memory + 1) - view_.memory - 1;
}

bool PolynomialModel::advance(const double* u, double* y, const Directions* d) {
  const size_t count = d ? d->count : 0, lagged = live_.size() - outputs;
  const auto tangent = [&](size_t entry) { return tangents_.data() + entry * count; };
  if (d) {
    std::fill(tangent(0), tangent(history_ + 2 * view_.width), 0.0);
    for (size_t i = 0; i < lagged; ++i)
      std::copy_n(d->states + i * d->stride, count, tangent(live_[i]));
    find_slopes(u);
    for (size_t j = 0; j < n_coordinates_; ++j) {
      double* sum = tangent(history_ + 1 + j);
      for (size_t i = 0; i < inputs; ++i) {
        for (size_t c = 0; c < count; ++c)
          sum[c] += slopes_[j * inputs + i] * d->inputs[i * d->stride + c];
      }
    }
  }
  if (!run(u, 1, count)) return false;
  std::copy_n(&table_[seen(0, 0)], outputs,
              std::copy_n(&table_[view_.width], history_, state.begin()));
  for (size_t i = 0; d && i < live_.size(); ++i) {
    const size_t entry = i < lagged ? live_[i] + view_.width : seen(0, i - lagged);
    std::copy_n(tangent(entry), count, d->states + i * d->stride);
  }
  for (size_t o = 0; d && o < outputs; ++o) {
    const double *scaled = tangent(seen(0, o)), span = spans_[n_coordinates_ + o];
    for (size_t c = 0; c < count; ++c) d->outputs[o * d->stride + c] = scaled[c] * span;
  }
  return output(y);
}

size_t PolynomialModel::roll_out(const double* plan, size_t horizon, const Moves& moves, bool,
                                 double* y, double* sensitivity) {
  if (!horizon) return 0;
  const size_t count = moves.count;
  std::fill_n(tangents_.data(), (history_ + (horizon + 1) * view_.width) * count, 0.0);
  for (size_t k = 0; count && k < horizon; ++k) {
    const double* u = plan + k * inputs;
    if (!k || !std::equal(u, u + inputs, u - inputs)) find_slopes(u);
    for (size_t j = 0; j < n_coordinates_; ++j) {
      double* seeds = &tangents_[(history_ + k * view_.width + 1 + j) * count];
      for (size_t move = 0; move < count && size_t(moves.start[move]) <= k; ++move) {
        seeds[move] = slopes_[j * inputs + moves.input[move]];
      }
    }
  }
  const size_t completed = run(plan, horizon, count);
  for (size_t k = 0; completed == horizon && k < horizon; ++k) {
    for (size_t o = 0; o < outputs; ++o, sensitivity += count) {
      const double *scaled = tangents_.data() + seen(k, o) * count,
                   span = spans_[n_coordinates_ + o];
      *y++ = table_[seen(k, o)] * span + lows_[n_coordinates_ + o];
      for (size_t move = 0; move < count; ++move) sensitivity[move] = scaled[move] * span;
    }
  }
  return completed;
}

}  // namespace dpc
