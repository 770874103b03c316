#include "kernels/predictive/steady_state.hpp"

#include "kernels/dense_algebra.hpp"

namespace dpc {
namespace {

// Each aim is so much weaker than the one before that it uses only the freedom left by it:
// limits already settled, other limits, set-points, targets and costs, and staying put.
constexpr double kSettledScale = 100, kPenalty = 100, kTargetWeight = 1e-5, kMoveWeight = 1e-6;
constexpr double kWeakest = 1e-3;  // spans: an output that the inputs move less is not scaled up

}  // namespace

SteadyState::SteadyState(const RowKernels& kernels, size_t inputs, size_t outputs)
    : gain(outputs * inputs),
      levels(outputs, NAN),
      planner_(kernels, {kernels, 1, {1}, inputs, outputs, true, false}),
      priority_(outputs),
      held_(inputs),
      change_(inputs) {
  planner_.problem.penalty = kPenalty;
}

void SteadyState::start(const MoveProblem& whole, const double* previous) {
  MoveProblem& own = planner_.problem;
  const size_t m = held_.size(), p = levels.size();
  for (size_t i = 0; i < m; ++i) {
    const InputTuning& input = whole.inputs[i];
    own.inputs[i] = {input.span, kMoveWeight, input.lower, input.upper,
                     input.largest_move > 0 ? INFINITY : 0.0};
    held_[i] = input.held(previous[i]);
  }
  for (size_t o = 0; o < p; ++o) {
    const OutputTuning& output = whole.outputs[o];
    double span = kWeakest * output.span;
    for (size_t i = 0; i < m; ++i)
      span = std::max(span, std::abs(gain[o * m + i] * own.inputs[i].span));
    own.outputs[o] = {span, 0, output.lower, output.upper};
  }
  std::copy(whole.predicted.end() - p, whole.predicted.end(), own.predicted.begin());
  own.take_sensitivity(gain.data());
}

// The change of the inputs; none if the solver fails, which costs only the refinement.
const double* SteadyState::solve(const double* setpoints) {
  Host nobody;
  planner_.solver.forget(true);
  const bool is_solved = planner_.solve({setpoints, 1}, held_.data(), nobody) == kOk;
  for (size_t i = 0; i < change_.size(); ++i) {
    change_[i] = is_solved ? planner_.solver.x[i] * planner_.problem.inputs[i].span : 0;
  }
  return change_.data();
}

void SteadyState::widen_limits(MoveProblem& whole, const double* previous) {
  MoveProblem& own = planner_.problem;
  const size_t m = held_.size(), p = levels.size();
  start(whole, previous);
  for (double level : levels) {
    if (std::isnan(level)) break;
    for (size_t o = 0; o < p; ++o) {
      const bool counts = priority_[o] >= level;
      own.outputs[o].lower = counts ? whole.outputs[o].lower : -INFINITY;
      own.outputs[o].upper = counts ? whole.outputs[o].upper : INFINITY;
      own.outputs[o].limit_scale = priority_[o] > level ? kSettledScale : 1;
    }
    const double* change = solve(own.predicted.data());
    for (size_t o = 0; o < p; ++o) {
      if (priority_[o] != level) continue;
      const double best = own.predicted[o] + dense::dot(&gain[o * m], change, m);
      whole.outputs[o].lower = std::min(whole.outputs[o].lower, best);
      whole.outputs[o].upper = std::max(whole.outputs[o].upper, best);
    }
  }
}

void SteadyState::aim_inputs(MoveProblem& whole, const double* previous, const double* setpoints,
                             const double* targets, const double* costs) {
  MoveProblem& own = planner_.problem;
  const size_t m = held_.size();
  start(whole, previous);
  double dearest = 0;
  for (size_t i = 0; i < m; ++i)
    dearest = std::max(dearest, std::abs(costs[i] * own.inputs[i].span));
  for (size_t i = 0; i < m; ++i) {
    InputTuning& input = own.inputs[i];
    if (!std::isnan(targets[i])) input.target_weight = kTargetWeight, input.target = targets[i];
    if (dearest) input.price = kTargetWeight * costs[i] * input.span / dearest;
  }
  for (size_t o = 0; o < levels.size(); ++o) own.outputs[o].weight = whole.outputs[o].weight > 0;
  const double* change = solve(setpoints);
  for (size_t i = 0; i < m; ++i) whole.inputs[i].target = held_[i] + change[i];
}

}  // namespace dpc
