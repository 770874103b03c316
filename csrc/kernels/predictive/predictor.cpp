#include "kernels/predictive/predictor.hpp"

namespace dpc {
namespace {

constexpr double kNudge = 0.03;  // of a span, or of a state's size

}  // namespace

Predictor::Predictor(const RowKernels& kernels, Model& model, const Buffer<uint32_t>& moved,
                     Buffer<uint32_t> states, Buffer<double> spans, size_t horizon)
    : horizon(horizon),
      kernels_(kernels),
      model_(model),
      states_(std::move(states)),
      spans_(std::move(spans)),
      moved_(moved.begin(), moved.end()),
      starts_(moved.size()),
      columns_(states_.size() + model.inputs),
      stride_(padded(columns_ + 1)) {
  model.reserve(horizon, moved.size(), states_.empty() ? 0 : stride_);
  if (states_.empty()) return;
  const size_t n = model.order(), rows = states_.size() + model.outputs;
  system.resize(rows * stride_);
  directions_.resize((n + model.inputs + model.outputs) * stride_);
  sizes_.resize(columns_), before_.resize(n), after_.resize(n), y_.resize(model.outputs);
  now_.resize((1 + moved.size()) * stride_), next_.resize(rows);
}

bool Predictor::linearise(const double* u) {
  const size_t n = states_.size(), order = before_.size(), m = model_.inputs;
  const auto direction = [&](size_t row) { return directions_.data() + row * stride_; };
  if (!model_.read(before_.data())) return false;
  std::fill(directions_.begin(), directions_.end(), 0.0);
  for (size_t j = 0; j < columns_; ++j) {
    sizes_[j] = kNudge * (j < n ? 1 + std::abs(before_[states_[j]]) : spans_[j - n]);
    direction(j < n ? states_[j] : order + j - n)[j] = sizes_[j];
  }
  const Directions directions{direction(0), direction(order), direction(order + m), columns_,
                              stride_};
  model_.remember();
  const bool is_sound = model_.advance(u, y_.data(), &directions) && model_.read(after_.data());
  model_.recall();
  for (size_t i = 0; is_sound && i < next_.size(); ++i) {
    const double* slopes = direction(i < n ? states_[i] : order + m + i - n);
    double* row = &system[i * stride_];
    for (size_t j = 0; j < columns_; ++j) row[j] = slopes[j] / sizes_[j];
    row[columns_] = i < n ? after_[states_[i]] - before_[states_[i]] : y_[i - n];
  }
  return is_sound;
}

size_t Predictor::predict(const double* plan, double* y, double* steps) {
  const size_t n = states_.size(), m = model_.inputs, p = model_.outputs;
  const size_t count = steps ? moved_.size() : 0;
  // In double precision, so that every processor, and an export, makes the same moves.
  if (!n)
    return model_.roll_out(plan, horizon, {count, starts_.data(), moved_.data()}, true, y, steps);
  if (!linearise(plan)) return 0;
  // The first run follows the plan, and each other one a step in one input.
  std::fill(now_.begin(), now_.end(), 0.0);
  for (size_t run = 0; run <= count; ++run) {
    double* now = &now_[run * stride_];
    now[run ? n + moved_[run - 1] : columns_] = 1;
    for (size_t k = 0; k < horizon; ++k) {
      for (size_t i = 0; !run && i < m; ++i) now[n + i] = plan[k * m + i] - plan[i];
      kernels_.products(system.data(), stride_, nullptr, n + p, stride_, now, next_.data());
      std::copy_n(next_.begin(), n, now);
      for (size_t o = 0; o < p; ++o)
        (run ? steps[(k * p + o) * count + run - 1] : y[k * p + o]) = next_[n + o];
    }
  }
  return horizon;
}

}  // namespace dpc
