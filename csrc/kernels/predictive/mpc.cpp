#include "kernels/predictive/mpc.hpp"

#include "kernels/dense_algebra.hpp"

namespace dpc {
namespace {

constexpr double kTolerance = 0.01;  // spans: an error that counts
constexpr double kClearStep = 0.08;  // spans: a smaller one is lost among the other loops' moves
constexpr size_t kLeastStall = 5;    // samples, in which a plan takes up a new set-point

}  // namespace

Mpc::Mpc(const RowKernels& kernels, Wiring wiring, Buffer<size_t> blocks,
         Buffer<uint32_t> linearised, Buffer<double> spans)
    : loop(std::move(wiring)),
      filter(kernels, loop),
      planner(kernels, {kernels, loop.horizon, std::move(blocks), loop.moved.size(),
                        loop.model.outputs, true, loop.model.is_linear}),
      predictor_(kernels, loop.model, loop.moved, std::move(linearised), std::move(spans),
                 loop.horizon),
      monitor_(loop.moved.size(), loop.model.outputs, loop.measured.size()),
      swings_(loop.moved.size()),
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
      output_costs_(p_),
      prices_(m_),
      lasting_gains_(p_ * m_, NAN),
      anchor_(m_),
      in_service_(m_),
      is_wanted_(p_),
      is_tracked_(p_),
      troubles_(timeouts_.size() + m_ + 2 * p_ + loop.model.inputs),
      setpoints_(loop.horizon * p_),
      disturbed_(loop.plan),
      steps_((loop.horizon + 1) * p_ * m_),
      sensitivity_(loop.horizon * p_ * loop.x.size()),
      moves_(loop.x.size()),
      guess_(loop, filter, predictor_, planner.problem, inputs_, outputs_) {}

Status Mpc::step(const Sample& sample) {
  Status status = observe(sample);
  if (status == kOk) status = optimise(sample.setpoints);
  loop.finish(status, planner.problem, moves_.data());

  if (status == kManual) monitor_.forget_errors(), swings_.forget();
  if (sample.manual || std::count(in_service_.begin(), in_service_.end(), false)) anchor_ = loop.u;
  const Status trouble = worst_trouble();
  return status == kOk ? trouble : status;
}

Status Mpc::observe(const Sample& sample) {
  loop.hold(sample);
  if (loop.is_due()) filter.advance();
  const bool has_state = estimate(loop.screened(sample));
  for (size_t j = 0; j < loop.measured.size(); ++j) {
    monitor_.note_reading(p_ + j, loop.disturbance_sensors.verdicts[j] == Screen::kGood);
  }
  return !has_state ? kModelFailed : sample.manual ? kManual : kOk;
}

// False if the state is lost.
bool Mpc::estimate(const double* measured) {
  filter.share = swings_.is_slowed() ? swings_.filter_factor() : 1;
  const bool has_state = filter.correct(measured);
  for (size_t o = 0; o < p_; ++o) {
    monitor_.note_reading(o, !std::isnan(measured[o]));
    monitor_.note_surprise(o, filter.surprise[o], filter.recent_surprise[o]);
  }
  return has_state;
}

void Mpc::replay(const double* row) {
  if (loop.recall(row)) filter.advance();
  estimate(row + loop.model.inputs);
}

Status Mpc::optimise(Preview given) {
  if (!choose_setpoints(given)) return kBadSetpoint;
  const Preview setpoints{setpoints_.data(), given.rows};
  const bool is_linear = predictor_.is_linear();
  if (!is_linear) {
    guess_.follow_last_plan();
    if (const size_t stalled = monitor_.longest_stall(); stalled >= kLeastStall)
      guess_.look_further(stalled - kLeastStall, tested_, in_service_, setpoints);
  }
  if (!predict()) return kModelFailed;
  if (!is_linear) guess_.refer_to_held_inputs(sensitivity_.data(), setpoints);
  note_errors();
  set_aims(&setpoints_[(given.rows - 1) * p_]);
  const Status status = planner.solve(setpoints, loop.u.data(), loop.host);
  std::copy_n(planner.solver.x.begin(), moves_.size(), moves_.begin());
  if (!is_linear && status == kOk) guess_.shorten(moves_.data(), setpoints);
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
    // So that the noise of the first readings makes no bump.
    const double doubt = filter.doubtful_part(o, estimate - given.values[o]);
    bool is_wanted = false;
    for (size_t at = o; at < given.rows * p_; at += p_) {
      is_wanted |= has_weight && !std::isnan(given.values[at]);
      setpoints_[at] = counts ? given.values[at] + doubt : NAN;
      is_plausible &= !(std::abs(setpoints_[at] - estimate) > kMostSpansAway * outputs_[o].span);
    }
    if (is_wanted != bool(is_wanted_[o])) is_wanted_[o] = is_wanted, anchor_ = loop.u;
  }
  return is_plausible;
}

// The sensitivity to a move is the mean of the step responses that start in its block. For a linear
// model this is exact.
bool Mpc::predict() {
  MoveProblem& problem = planner.problem;
  const size_t horizon = loop.horizon, paths = p_ * m_, n = loop.x.size();
  double *y = problem.predicted.data(),
         *steps = problem.needs_sensitivity() ? &steps_[paths] : nullptr;
  if (predictor_.is_linear())
    filter.add_input_disturbance(loop.plan.data(), horizon, disturbed_.data());
  const double* plan = predictor_.is_linear() ? disturbed_.data() : guess_.plan();
  if (predictor_.predict(plan, y, steps) < horizon || !is_bounded(y, horizon * p_)) return false;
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
  double largest_error = 0, largest_surprise = 0;
  bool has_new_aim = false;
  for (size_t o = 0; o < p_; ++o) {
    const OutputTuning& output = outputs_[o];
    const double estimate = loop.modelled[o] + filter.offset[o];
    const double allowed = std::min(std::max(estimate, output.lower), output.upper);
    is_tracked_[o] = !std::isnan(setpoints_[o]);
    const double aim = is_tracked_[o]                      ? setpoints_[o]
                       : is_live(o) && allowed != estimate ? allowed
                                                           : NAN;
    const double tolerance = std::max(kTolerance * output.span, filter.noise[o]);
    const bool is_step = monitor_.note_error(o, estimate, aim, tolerance) && is_tracked_[o];
    const double* gains = &lasting_gains_[o * m_];
    const double disturbance = filter.offset[o] + dense::dot(gains, filter.loads.data(), m_);
    const bool is_clear = is_step && std::abs(aim - estimate) > kClearStep * output.span;
    if (!std::isnan(disturbance))
      monitor_.note_disturbance(o, disturbance, is_clear ? aim - estimate : 0, tolerance, gains,
                                loop.u);
    monitor_.note_limit(m_ + o,
                        std::min(estimate - output.lower, output.upper - estimate) < tolerance);
    has_new_aim |= is_step;
    if (!std::isnan(aim))
      largest_error = std::max(largest_error, std::abs(estimate - aim) / filter.noise[o]);
    if (matters(o)) largest_surprise = std::max(largest_surprise, filter.recent_surprise[o]);
  }
  for (size_t i = 0; i < m_; ++i) {
    const InputTuning& input = inputs_[i];
    const double room = std::min(loop.u[i] - input.lower, input.upper - loop.u[i]);
    monitor_.note_limit(i, room < 1e-6 * input.span);
  }
  swings_.note(loop.u, inputs_, largest_error, largest_surprise, has_new_aim);
}

void Mpc::set_aims(const double* last_setpoints) {
  MoveProblem& problem = planner.problem;
  size_t n_setpoints = 0, n_aimed = 0, n_in_service = 0;
  const auto is_aimed = [&](size_t i) { return prices_[i] != 0 || !std::isnan(targets_[i]); };
  const double slowing = swings_.is_slowed() ? swings_.weight_factor() : 1;
  for (size_t i = 0; i < m_; ++i) {
    // An input that is outside the trusted range already may stay there, or come nearer.
    InputTuning& input = problem.inputs[i] = inputs_[i];
    input.weight *= slowing;
    const double held = input.held(loop.u[i]);
    input.lower = std::max(input.lower, std::min(trusted_[i], held));
    input.upper = std::min(input.upper, std::max(trusted_[m_ + i], held));
    prices_[i] = costs_[i];
    for (size_t o = 0; o < p_; ++o)
      if (output_costs_[o] != 0) prices_[i] += output_costs_[o] * rest_.gain[o * m_ + i];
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
                   (is_anchored ? anchor_ : targets_).data(), prices_.data());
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
    note(kSensorLost, (is_lost(i) || monitor_.is_overdue(i)) && (i >= p_ || matters(i)));
  for (size_t i = 0; i < m_; ++i) note(kOscillating, swings_.is_swinging(i));
  for (size_t o = 0; o < p_; ++o) note(kModelMismatch, monitor_.is_mismatched(o) && matters(o));
  for (size_t o = 0; o < p_; ++o) note(kStuck, monitor_.is_stuck(o));
  for (size_t j = 0, width = loop.model.inputs; j < width; ++j) {
    note(kUntestedInput,
         loop.model_inputs[j] < tested_[j] || loop.model_inputs[j] > tested_[width + j]);
  }
  return worst == kOk && swings_.is_slowed() ? kSlowed : worst;
}

}  // namespace dpc
