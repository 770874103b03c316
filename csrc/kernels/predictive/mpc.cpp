#include "kernels/predictive/mpc.hpp"

#include "kernels/dense_algebra.hpp"

namespace dpc {
namespace {

constexpr double kTolerance = 0.01;  // spans: an error that counts
// In the last plan. With all of it, a rough model's errors feed on each other from plan to plan.
constexpr double kTrust = 0.7;
constexpr double kLeastDelivered = 0.25, kLeastShare = 0.1;
constexpr double kLeastMiss = 4 * kTolerance * kTolerance;
constexpr size_t kLeastStall = 5;  // samples, in which a plan takes up a new set-point
constexpr double kLevels[] = {0.5, 0.25, 0.75, 0.375, 0.625, 0.125, 0.875};  // of an input's range

}  // namespace

Mpc::Mpc(const RowKernels& kernels, Wiring wiring, Buffer<size_t> blocks,
         Buffer<uint32_t> linearised, Buffer<double> spans)
    : loop(std::move(wiring)),
      filter(kernels, loop),
      planner(kernels, {kernels, loop.horizon, std::move(blocks), loop.moved.size(),
                        loop.model.outputs, true, loop.model.is_linear}),
      predictor_(kernels, loop.model, loop.moved, std::move(linearised), std::move(spans),
                 loop.horizon),
      monitor_(loop.model.outputs, loop.measured.size()),
      rest_(kernels, loop.moved.size(), loop.model.outputs),
      m_(loop.moved.size()),
      p_(loop.model.outputs),
      inputs_(m_),
      outputs_(p_),
      trusted_(2 * m_),
      tested_(2 * loop.model.inputs),
      targets_(m_),
      costs_(m_),
      pulls_(m_),
      timeouts_(p_ + loop.measured.size()),
      anchor_(m_),
      in_service_(m_),
      is_wanted_(p_),
      is_tracked_(p_),
      troubles_(timeouts_.size() + 2 * p_ + loop.model.inputs),
      setpoints_(loop.horizon * p_),
      felt_(loop.plan),
      steps_((loop.horizon + 1) * p_ * m_),
      sensitivity_(loop.horizon * p_ * loop.x.size()),
      guess_(loop.x.size()),
      other_guess_(guess_),
      moves_(guess_),
      trial_(setpoints_.size()) {}

Status Mpc::step(const Sample& sample) {
  Status status = observe(sample);
  if (status == kOk) status = optimise(sample.setpoints);
  loop.finish(status, planner.problem, moves_.data());

  if (status == kManual) monitor_.forget_errors();
  if (sample.manual || std::count(in_service_.begin(), in_service_.end(), false)) anchor_ = loop.u;
  const Status trouble = worst_trouble();
  return status == kOk ? trouble : status;
}

Status Mpc::observe(const Sample& sample) {
  loop.hold(sample);
  if (loop.is_due()) filter.advance();
  const double* measured = loop.screened(sample);
  const bool has_state = filter.correct(measured);
  for (size_t o = 0; o < p_; ++o) {
    monitor_.note_reading(o, !std::isnan(measured[o]));
    monitor_.note_surprise(o, filter.surprise[o], filter.recent_surprise[o]);
  }
  for (size_t j = 0; j < loop.measured.size(); ++j) {
    monitor_.note_reading(p_ + j, loop.disturbance_sensors.verdicts[j] == Screen::kGood);
  }
  return !has_state ? kModelFailed : sample.manual ? kManual : kOk;
}

Status Mpc::optimise(Preview given) {
  if (!choose_setpoints(given)) return kBadSetpoint;
  const Preview setpoints{setpoints_.data(), given.rows};
  const bool is_linear = predictor_.is_linear();
  if (!is_linear) guess_moves(), look_further(setpoints);
  if (!predict()) return kModelFailed;
  if (!is_linear) count_from_held_inputs(setpoints);
  note_errors();
  set_aims(&setpoints_[(given.rows - 1) * p_]);
  const Status status = planner.solve(setpoints, loop.u.data(), loop.host);
  std::copy_n(planner.solver.x.begin(), moves_.size(), moves_.begin());
  if (!is_linear && status == kOk) shorten_moves(setpoints);
  return status;
}

void Mpc::start() {
  anchor_ = loop.u;
  filter.start(loop.in_force());
  planner.problem.inputs = inputs_, planner.problem.outputs = outputs_;
  for (size_t at = 0; at < loop.plan.size(); ++at)
    loop.plan[at] = loop.model_inputs[at % loop.model.inputs];
  if (loop.model.is_linear && predict()) planner.prepare(sensitivity_.data());
}

bool Mpc::is_lost(size_t sensor) const { return monitor_.silence[sensor] > timeouts_[sensor]; }

// Those of outputs that have weight and a live sensor. False if one cannot be true.
bool Mpc::choose_setpoints(Preview given) {
  bool is_plausible = true;
  for (size_t o = 0; o < p_; ++o) {
    const bool has_weight = outputs_[o].weight > 0, counts = has_weight && is_live(o);
    const double estimate = loop.modelled[o] + filter.offset[o];
    bool is_wanted = false;
    for (size_t at = o; at < given.rows * p_; at += p_) {
      is_wanted |= has_weight && !std::isnan(given.values[at]);
      setpoints_[at] = counts ? given.values[at] : NAN;
      is_plausible &= !(std::abs(setpoints_[at] - estimate) > kMostSpansAway * outputs_[o].span);
    }
    if (is_wanted != bool(is_wanted_[o])) is_wanted_[o] = is_wanted, anchor_ = loop.u;
  }
  return is_plausible;
}

// Most of what is left of the last plan. With the inputs held instead, a brief large move would
// seem to last, and could lead the prediction to where the plant saturates and no input has any
// effect.
void Mpc::guess_moves() {
  const Buffer<size_t>& blocks = planner.problem.blocks;
  for (size_t move = 0, at = 0; move < loop.moves; ++move) {
    for (size_t i = 0; i < m_; ++i, ++at) {
      const double gained = move + 1 < loop.moves ? loop.x[at + m_] / blocks[move + 1] : 0;
      guess_[at] = kTrust * (loop.x[at] - loop.x[at] / blocks[move] + gained);
    }
  }
}

// No slope shows the way out of a flat region. So while an error lasts, each sample tries one input
// at one more tested level, and the guess goes there if the model then ends much nearer to its
// aims.
void Mpc::look_further(Preview setpoints) {
  const size_t stalled = monitor_.longest_stall();
  if (stalled < kLeastStall) return;
  const size_t turn = stalled - kLeastStall, i = turn % m_;
  const InputTuning& input = inputs_[i];
  const size_t own = loop.moved[i];
  const double low = std::max(input.lower, tested_[own]),
               high = std::min(input.upper, tested_[loop.model.inputs + own]);
  const double level = low + kLevels[turn / m_ % std::size(kLevels)] * (high - low);
  if (!std::isfinite(level) || !(low < high) || !in_service_[i]) return;

  for (size_t at = 0; at < guess_.size(); ++at) other_guess_[at] = guess_[at] / kTrust;
  const size_t last = loop.horizon - 1;
  const double planned = miss_along(other_guess_, setpoints, last);
  if (!(planned > kLeastMiss)) return;
  double to_go = (level - loop.plan[own]) / input.span;
  for (size_t move = 0; move < loop.moves; ++move) {
    const double most = input.largest_move / input.span * planner.problem.blocks[move];
    to_go -= other_guess_[move * m_ + i] = std::min(std::max(to_go, -most), most);
  }
  if (miss_along(other_guess_, setpoints, last) < planned / 2)
    std::copy(other_guess_.begin(), other_guess_.end(), guess_.begin());
}

// As the QP does, while the prediction followed the guess.
void Mpc::count_from_held_inputs(Preview setpoints) {
  double* y = planner.problem.predicted.data();
  guess_miss_ = miss(y, setpoints, 0);
  const size_t n = guess_.size();
  for (size_t at = 0; at < n; ++at) other_guess_[at] = guess_[at] * inputs_[at % m_].span;
  for (size_t row = 0; row < trial_.size(); ++row)
    y[row] -= dense::dot(&sensitivity_[row * n], other_guess_.data(), n);
}

// Near a peak of the gain the linearised model promises more than the model gives, and the inputs
// would jump to and fro across it. So the moves are drawn back to the guess until they do help.
void Mpc::shorten_moves(Preview setpoints) {
  planner.problem.forecast(moves_.data(), trial_.data());
  const double promised = guess_miss_ - miss(trial_.data(), setpoints, 0);
  if (!(promised > kTolerance * kTolerance)) return;
  for (double share = 1; share > kLeastShare; share /= 2) {
    if (guess_miss_ - miss_along(moves_, setpoints, 0) > kLeastDelivered * share * promised) return;
    for (size_t at = 0; at < moves_.size(); ++at) moves_[at] = (moves_[at] + guess_[at]) / 2;
  }
}

// The mean squared error from sample `first` on, in spans. A broken limit outweighs it.
double Mpc::miss(const double* y, Preview setpoints, size_t first) const {
  double sum = 0;
  for (size_t k = first; k < loop.horizon; ++k) {
    const double* aims = setpoints.values + std::min(k, setpoints.rows - 1) * p_;
    for (size_t o = 0; o < p_; ++o) {
      const OutputTuning& output = outputs_[o];
      const double value = y[k * p_ + o], error = (value - aims[o]) / output.span;
      if (!std::isnan(aims[o])) sum += output.weight * error * error;
      if (is_live(o))
        sum += std::max({output.lower - value, value - output.upper, 0.0}) / output.span;
    }
  }
  return sum / (loop.horizon - first);
}

double Mpc::miss_along(const Buffer<double>& moves, Preview setpoints, size_t first) {
  plan_along(moves);
  if (predictor_.predict(felt_.data(), trial_.data(), nullptr) < loop.horizon) return INFINITY;
  for (size_t at = 0; at < trial_.size(); ++at) trial_[at] += filter.offset[at % p_];
  return miss(trial_.data(), setpoints, first);
}

// Fills `felt_`.
void Mpc::plan_along(const Buffer<double>& moves) {
  const size_t width = loop.model.inputs;
  std::copy(loop.plan.begin(), loop.plan.end(), felt_.begin());
  for (size_t i = 0; i < m_; ++i) {
    double moved = 0;
    size_t k = 0;
    for (size_t move = 0; move < loop.moves; ++move) {
      const size_t block = planner.problem.blocks[move];
      for (const size_t end = k + block; k < end; ++k)
        felt_[k * width + loop.moved[i]] += moved += moves[move * m_ + i] * inputs_[i].span / block;
    }
    for (; k < loop.horizon; ++k) felt_[k * width + loop.moved[i]] += moved;
  }
  filter.feel(felt_.data(), loop.horizon, felt_.data());
}

// The sensitivity to a move is the mean of the step responses that start in its block. For a linear
// model this is exact.
bool Mpc::predict() {
  MoveProblem& problem = planner.problem;
  const size_t horizon = loop.horizon, paths = p_ * m_, n = loop.x.size();
  double *y = problem.predicted.data(),
         *steps = problem.needs_sensitivity() ? &steps_[paths] : nullptr;
  predictor_.is_linear() ? filter.feel(loop.plan.data(), horizon, felt_.data())
                         : plan_along(guess_);
  if (predictor_.predict(felt_.data(), y, steps) < horizon || !is_bounded(y, horizon * p_))
    return false;
  for (size_t k = 0; k < horizon; ++k) {
    for (size_t o = 0; o < p_; ++o) y[k * p_ + o] += filter.offset[o];
  }
  if (!steps) return true;
  if (!is_bounded(steps, horizon * paths)) return false;

  std::copy_n(steps + (horizon - 1) * paths, paths, rest_.gain.begin());
  for (size_t at = paths; at < steps_.size(); ++at) steps_[at] += steps_[at - paths];
  for (size_t move = 0, start = 0; move < loop.moves; start += problem.blocks[move++]) {
    const size_t end = start + problem.blocks[move];
    const double share = 1.0 / problem.blocks[move];
    for (size_t k = 1; k <= horizon; ++k) {
      const double* since_start = &steps_[(k - std::min(k, start)) * paths];
      const double* since_end = &steps_[(k - std::min(k, end)) * paths];
      double* row = &sensitivity_[(k - 1) * p_ * n + move * m_];
      for (size_t o = 0, path = 0; o < p_; ++o, row += n) {
        for (size_t i = 0; i < m_; ++i, ++path)
          row[i] = (since_start[path] - since_end[path]) * share;
      }
    }
  }
  problem.take_sensitivity(sensitivity_.data());
  return true;
}

void Mpc::note_errors() {
  for (size_t o = 0; o < p_; ++o) {
    const OutputTuning& output = outputs_[o];
    const double estimate = loop.modelled[o] + filter.offset[o];
    const double allowed = std::min(std::max(estimate, output.lower), output.upper);
    is_tracked_[o] = !std::isnan(setpoints_[o]);
    const double aim = is_tracked_[o]                      ? setpoints_[o]
                       : is_live(o) && allowed != estimate ? allowed
                                                           : NAN;
    monitor_.note_error(o, estimate, aim, std::max(kTolerance * output.span, filter.noise[o]));
  }
}

void Mpc::set_aims(const double* last_setpoints) {
  MoveProblem& problem = planner.problem;
  size_t n_setpoints = 0, n_aimed = 0, n_in_service = 0;
  const auto is_aimed = [&](size_t i) { return costs_[i] != 0 || !std::isnan(targets_[i]); };
  for (size_t i = 0; i < m_; ++i) {
    // An input that is outside the trusted range already may stay there, or come nearer.
    InputTuning& input = problem.inputs[i] = inputs_[i];
    const double held = input.held(loop.u[i]);
    input.lower = std::max(input.lower, std::min(trusted_[i], held));
    input.upper = std::min(input.upper, std::max(trusted_[m_ + i], held));
    n_aimed += is_aimed(i), n_in_service += in_service_[i];
  }
  bool sees_all = true;
  for (size_t o = 0; o < p_; ++o) {
    OutputTuning& output = problem.outputs[o] = outputs_[o];
    if (!filter.is_started[o]) output.lower = -INFINITY, output.upper = INFINITY;
    n_setpoints += !std::isnan(last_setpoints[o]), sees_all &= is_live(o) || !matters(o);
  }
  if (p_ > 1 && !std::isnan(rest_.levels[1])) rest_.widen_limits(problem, loop.u.data());

  // Spare inputs with no aim of their own would drift, so they are drawn to the anchor. An input
  // may only seem spare while a sensor is out.
  const bool is_anchored = !n_aimed && 0 < n_setpoints && n_setpoints < n_in_service;
  if (!sees_all || !(n_aimed || is_anchored)) return;
  rest_.aim_inputs(problem, loop.u.data(), last_setpoints,
                   (is_anchored ? anchor_ : targets_).data(), costs_.data());
  for (size_t i = 0; i < m_; ++i) {
    problem.inputs[i].target_weight = (is_anchored ? in_service_[i] : is_aimed(i)) ? pulls_[i] : 0;
  }
}

Status Mpc::worst_trouble() {
  Status worst = kOk;
  char* flag = troubles_.data();
  const auto note = [&](Status status, bool is_so) {
    *flag++ = is_so;
    if (is_so && worst == kOk) worst = status;
  };
  for (size_t i = 0; i < timeouts_.size(); ++i)
    note(kSensorLost, is_lost(i) && (i >= p_ || matters(i)));
  for (size_t o = 0; o < p_; ++o) note(kModelMismatch, monitor_.is_mismatched(o) && matters(o));
  for (size_t o = 0; o < p_; ++o) note(kStuck, monitor_.is_stuck(o));
  for (size_t j = 0, width = loop.model.inputs; j < width; ++j) {
    note(kUntestedInput,
         loop.model_inputs[j] < tested_[j] || loop.model_inputs[j] > tested_[width + j]);
  }
  return worst;
}

}  // namespace dpc
