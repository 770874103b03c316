#include "kernels/predictive/guess.hpp"

#include "kernels/dense_algebra.hpp"

namespace dpc {
namespace {

// In the last plan. With all of it, a rough model's errors feed on each other from plan to plan.
constexpr double kTrust = 0.7;
constexpr double kLevels[] = {0.5, 0.25, 0.75, 0.375, 0.625, 0.125, 0.875};  // of an input's range
constexpr double kLeastMiss = 4e-4, kLeastPromise = 1e-4;                    // spans, squared
constexpr double kLeastDelivered = 0.25, kLeastShare = 0.1;

}  // namespace

Guess::Guess(Loop& loop, Kalman& filter, Predictor& predictor, MoveProblem& problem,
             const Buffer<InputTuning>& inputs, const Buffer<OutputTuning>& outputs)
    : loop_(loop),
      filter_(filter),
      predictor_(predictor),
      problem_(problem),
      inputs_(inputs),
      outputs_(outputs),
      m_(inputs.size()),
      p_(outputs.size()),
      moves_(loop.x.size()),
      other_moves_(moves_),
      disturbed_(loop.plan),
      y_(loop.horizon * p_) {}

// With the inputs held instead, a brief large move would seem to last, and could lead the
// prediction to where the plant saturates and no input has any effect.
void Guess::follow_last_plan() {
  const Buffer<size_t>& blocks = problem_.blocks;
  for (size_t move = 0, at = 0; move < loop_.moves; ++move) {
    for (size_t i = 0; i < m_; ++i, ++at) {
      const double gained = move + 1 < loop_.moves ? loop_.x[at + m_] / blocks[move + 1] : 0;
      moves_[at] = kTrust * (loop_.x[at] - loop_.x[at] / blocks[move] + gained);
    }
  }
}

// No slope shows the way out of a flat region. The guess goes to the level that is tried if the
// model then ends much nearer to its aims than under the last plan.
void Guess::look_further(size_t turn, const Buffer<double>& tested, const Buffer<char>& in_service,
                         Preview setpoints) {
  const size_t i = turn % m_, own = loop_.moved[i], last = loop_.horizon - 1;
  const InputTuning& input = inputs_[i];
  const double low = std::max(input.lower, tested[own]),
               high = std::min(input.upper, tested[loop_.model.inputs + own]);
  const double level = low + kLevels[turn / m_ % std::size(kLevels)] * (high - low);
  if (!std::isfinite(level) || !(low < high) || !in_service[i]) return;

  for (size_t at = 0; at < moves_.size(); ++at) other_moves_[at] = moves_[at] / kTrust;
  const double planned = miss_along(other_moves_.data(), setpoints, last);
  if (!(planned > kLeastMiss)) return;
  double to_go = (level - loop_.plan[own]) / input.span;
  for (size_t move = 0; move < loop_.moves; ++move) {
    const double largest = to_go < 0 ? problem_.fall(i) : problem_.rise(i);
    const double most = std::min(input.largest_move, largest) / input.span * problem_.blocks[move];
    to_go -= other_moves_[move * m_ + i] = std::min(std::max(to_go, -most), most);
  }
  if (miss_along(other_moves_.data(), setpoints, last) < planned / 2)
    std::copy(other_moves_.begin(), other_moves_.end(), moves_.begin());
}

void Guess::refer_to_held_inputs(const double* sensitivity, Preview setpoints) {
  double* y = problem_.predicted.data();
  own_miss_ = miss(y, setpoints, 0);
  const size_t n = moves_.size();
  for (size_t at = 0; at < n; ++at) other_moves_[at] = moves_[at] * inputs_[at % m_].span;
  for (size_t row = 0; row < y_.size(); ++row)
    y[row] -= dense::dot(sensitivity + row * n, other_moves_.data(), n);
}

// Near a peak of the gain the linearised model promises more than the model gives, and the inputs
// would jump to and fro across it. So the moves are drawn back to the guess until they do help.
void Guess::shorten(double* moves, Preview setpoints) {
  problem_.forecast(moves, y_.data());
  const double promised = own_miss_ - miss(y_.data(), setpoints, 0);
  if (!(promised > kLeastPromise)) return;
  for (double share = 1; share > kLeastShare; share /= 2) {
    if (own_miss_ - miss_along(moves, setpoints, 0) > kLeastDelivered * share * promised) return;
    for (size_t at = 0; at < moves_.size(); ++at) moves[at] = (moves[at] + moves_[at]) / 2;
  }
}

const double* Guess::plan_along(const double* moves) {
  const size_t width = loop_.model.inputs;
  std::copy(loop_.plan.begin(), loop_.plan.end(), disturbed_.begin());
  for (size_t i = 0; i < m_; ++i) {
    double* const column = &disturbed_[loop_.moved[i]];
    double moved = 0;
    size_t k = 0;
    for (size_t move = 0; move < loop_.moves; ++move) {
      const size_t block = problem_.blocks[move];
      const double each = moves[move * m_ + i] * inputs_[i].span / block;
      for (const size_t end = k + block; k < end; ++k) column[k * width] += moved += each;
    }
    for (; k < loop_.horizon; ++k) column[k * width] += moved;
  }
  filter_.add_input_disturbance(disturbed_.data(), loop_.horizon, disturbed_.data());
  return disturbed_.data();
}

// The mean squared error from sample `first` on, in spans. A broken limit outweighs it.
double Guess::miss(const double* y, Preview setpoints, size_t first) const {
  double sum = 0;
  for (size_t k = first; k < loop_.horizon; ++k) {
    const double* aims = setpoints.values + std::min(k, setpoints.rows - 1) * p_;
    for (size_t o = 0; o < p_; ++o) {
      const OutputTuning& output = outputs_[o];
      const double value = y[k * p_ + o], error = (value - aims[o]) / output.span;
      if (!std::isnan(aims[o])) sum += output.weight * error * error;
      if (filter_.is_started[o])
        sum += std::max({output.lower - value, value - output.upper, 0.0}) / output.span;
    }
  }
  return sum / (loop_.horizon - first);
}

double Guess::miss_along(const double* moves, Preview setpoints, size_t first) {
  if (predictor_.predict(plan_along(moves), y_.data(), nullptr) < loop_.horizon) return INFINITY;
  for (size_t at = 0; at < y_.size(); ++at) y_[at] += filter_.offset[at % p_];
  return miss(y_.data(), setpoints, first);
}

}  // namespace dpc
