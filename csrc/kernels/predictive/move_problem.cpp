#include "kernels/predictive/move_problem.hpp"

#include <cstring>

#include "kernels/dense_algebra.hpp"
#include "kernels/limited_move.hpp"

namespace dpc {
namespace {

// Scaled numbers beyond this mean a broken model, and solvers take them for infinity.
constexpr double kLargest = 1e20;

bool is_moderate(double value) { return std::abs(value) < kLargest; }

}  // namespace

MoveProblem::MoveProblem(const RowKernels& kernels, size_t horizon, Buffer<size_t> move_blocks,
                         size_t n_inputs, size_t n_outputs, bool zones, bool is_constant)
    : horizon(horizon),
      blocks(std::move(move_blocks)),
      inputs(n_inputs),
      outputs(n_outputs),
      largest_falls(n_inputs, INFINITY),
      largest_rises(largest_falls),
      watched(n_outputs * horizon, true),
      predicted(horizon * n_outputs),
      qp(blocks.size() * n_inputs, (2 * blocks.size() - 1) * n_inputs, horizon * n_outputs),
      kernels_(kernels),
      zones_(zones),
      is_constant_(is_constant),
      is_sound_(n_outputs),
      scratch_(std::max(horizon, qp.variables)) {
  const size_t n = qp.variables;
  for (size_t move = 0; move < n; ++move) qp.matrix[move * qp.width + move] = qp.norms[move] = 1;
  for (size_t move = n_inputs; move < n; ++move) {
    const size_t row = n + move - n_inputs;
    for (size_t earlier = move % n_inputs; earlier <= move; earlier += n_inputs) {
      qp.matrix[row * qp.width + earlier] = 1;
    }
    qp.norms[row] = std::sqrt(1 + move / n_inputs);
  }
  // A move counts from the end of its block to the end of the horizon.
  double samples = horizon + 1.0;
  for (size_t block : blocks) samples_in_force_.push_back(samples -= block);
}

void MoveProblem::take_sensitivity(const double* sensitivity) {
  const size_t n = qp.variables, p = outputs.size();
  for (size_t o = 0; o < p; ++o) {
    for (size_t move = 0; move < n;) {
      for (const InputTuning& input : inputs) scratch_[move++] = input.span / outputs[o].span;
    }
    bool sound = true;
    for (size_t k = 0, row = first_row(o); k < horizon; ++k, ++row) {
      const double* derivatives = sensitivity + (k * p + o) * n;
      double* g = &qp.matrix[row * qp.width];
      for (size_t move = 0; move < n; ++move) g[move] = derivatives[move] * scratch_[move];
      qp.norms[row] = std::sqrt(dense::dot(g, g, n));
      sound &= is_moderate(qp.norms[row]);
    }
    is_sound_[o] = sound;
  }
  has_sensitivity_ = true, qp.key = 0;
}

bool MoveProblem::is_tracked(Preview setpoints, size_t k, size_t output) const {
  if (!(outputs[output].weight > 0)) return false;
  if (!zones_ || !setpoints.rows) return true;
  return !std::isnan(setpoints.values[std::min(k, setpoints.rows - 1) * outputs.size() + output]);
}

// A hash that a double can hold.
uint64_t MoveProblem::key_of(Preview setpoints) const {
  uint64_t hash = 0;
  const auto add = [&](double value) {
    uint64_t bits;
    std::memcpy(&bits, &value, sizeof bits);
    hash = (hash ^ bits ^ (bits >> 32)) * 0x9E3779B97F4A7C15 + 1;
    hash ^= hash >> 29;
  };
  for (const InputTuning& input : inputs) add(input.weight), add(input.target_weight);
  for (size_t o = 0; o < outputs.size(); ++o) {
    add(outputs[o].weight), add(outputs[o].limit_scale), add(is_tracked(setpoints, 0, o));
    for (size_t k = 1; k < setpoints.rows; ++k) {
      if (is_tracked(setpoints, k, o) != is_tracked(setpoints, k - 1, o)) add(k);
    }
  }
  add(penalty);
  return hash >> 12 | 1;
}

void MoveProblem::weigh(Preview setpoints) {
  const uint64_t key = is_constant_ ? key_of(setpoints) : 0;
  if (key && key == qp.key) return;
  qp.key = key;
  const size_t n = qp.variables, m = inputs.size(), width = qp.width;
  std::fill(qp.hessian.begin(), qp.hessian.end(), 0.0);
  for (size_t o = 0; o < outputs.size(); ++o) {
    for (size_t k = 0, first = 0; k <= horizon; ++k) {
      if (k < horizon && is_tracked(setpoints, k, o)) continue;
      if (first < k) {
        kernels_.add_gram(qp.row(first_row(o) + first), k - first, width, outputs[o].weight,
                          qp.hessian.data());
      }
      first = k + 1;
    }
    const double scale = outputs[o].limit_scale;
    std::fill_n(&qp.price[first_row(o)], horizon, penalty * scale);
    std::fill_n(&qp.stiffness[first_row(o)], horizon, penalty * scale * scale);
  }
  for (size_t move = 0; move < n; ++move) {
    double* row = &qp.hessian[move * width];
    const InputTuning& input = inputs[move % m];
    for (size_t earlier = move % m; earlier <= move; earlier += m) {
      row[earlier] += input.target_weight * samples_in_force_[move / m];
    }
    row[move] += input.weight / blocks[move / m];
    for (size_t earlier = 0; earlier < move; ++earlier)
      qp.hessian[earlier * width + move] = row[earlier];
  }
}

void MoveProblem::bound_inputs(const double* previous) {
  const size_t n = qp.variables, m = inputs.size();
  for (size_t i = 0; i < m; ++i) {
    const InputTuning& input = inputs[i];
    // After a change of limits, getting inside them uses up the first move, or more.
    const double held = input.held(previous[i]), jump = held - previous[i];
    const double down = input.lower - held, up = input.upper - held, per_span = 1 / input.span;
    const double slope = input.target_weight * (held - input.target) * per_span + input.price;
    qp.lower[i] = std::max(down, std::min(-fall(i) - jump, 0.0)) * per_span;
    qp.upper[i] = std::min(up, std::max(rise(i) - jump, 0.0)) * per_span;
    qp.gradient[i] = slope * samples_in_force_[0];
    for (size_t block = 1, move = i + m; move < n; move += m, ++block) {
      qp.upper[move] = rise(i) * blocks[block] * per_span;
      qp.lower[move] = -fall(i) * blocks[block] * per_span;
      qp.lower[n + move - m] = down * per_span;
      qp.upper[n + move - m] = up * per_span;
      qp.gradient[move] = slope * samples_in_force_[block];
    }
  }
}

bool MoveProblem::build(Preview setpoints, const double* previous) {
  const size_t p = outputs.size();
  weigh(setpoints);
  // An error that was not finite has left NaN in the padding.
  std::fill(qp.gradient.begin() + qp.variables, qp.gradient.end(), 0.0);
  bound_inputs(previous);
  bool moderate = true;
  for (size_t o = 0; o < p; ++o) {
    const OutputTuning output = outputs[o];
    const double per_span = 1 / output.span, *y = &predicted[o];
    const bool is_limited = output.is_limited();
    const char* is_watched = &watched[o * horizon];
    double *lower = &qp.lower[first_row(o)], *upper = &qp.upper[first_row(o)];
    for (size_t k = 0; k < horizon; ++k) {
      const bool counts = is_limited && is_watched[k];
      lower[k] = counts ? (output.lower - y[k * p]) * per_span : -INFINITY;
      upper[k] = counts ? (output.upper - y[k * p]) * per_span : INFINITY;
      moderate &= !counts || is_moderate(y[k * p] * per_span);
    }
    bool is_used = false;
    for (size_t k = 0; output.weight > 0 && k < horizon; ++k) {
      const double target = setpoints.values[std::min(k, setpoints.rows - 1) * p + o];
      const bool counts = !(zones_ && std::isnan(target));
      const double error = counts ? (y[k * p] - target) * per_span : 0;
      scratch_[k] = output.weight * error;
      moderate &= is_moderate(error), is_used |= counts;
    }
    if (is_used) {
      kernels_.combine(qp.row(first_row(o)), qp.width, nullptr, horizon, qp.width, scratch_.data(),
                       qp.gradient.data());
    }
    moderate &= is_sound_[o] || !(is_used || is_limited);
  }
  return moderate;
}

void MoveProblem::clip(double* x) const {
  const size_t n = qp.variables, m = inputs.size();
  for (size_t i = 0; i < m; ++i) {
    double sum = 0;
    for (size_t move = i; move < n; move += m) {
      double low = qp.lower[move], high = qp.upper[move];
      if (move >= m) {
        low = std::max(low, qp.lower[n + move - m] - sum);
        high = std::min(high, qp.upper[n + move - m] - sum);
      }
      sum += x[move] = std::isfinite(x[move]) ? std::min(std::max(x[move], low), high) : 0;
    }
  }
}

void MoveProblem::first_input(const double* x, const double* previous, double* u) const {
  for (size_t i = 0; i < inputs.size(); ++i) {
    const InputTuning& input = inputs[i];
    const double to = input.held(previous[i]) + x[i] * input.span;
    const double largest = to < previous[i] ? fall(i) : rise(i);
    u[i] = limited_move(previous[i], to, largest, input.lower, input.upper);
  }
}

void MoveProblem::forecast(const double* x, double* y) const {
  for (size_t o = 0, p = outputs.size(); o < p; ++o) {
    for (size_t k = 0; k < horizon; ++k) {
      const double forced = dense::dot(qp.row(first_row(o) + k), x, qp.variables);
      y[k * p + o] = predicted[k * p + o] + forced * outputs[o].span;
    }
  }
}

}  // namespace dpc
