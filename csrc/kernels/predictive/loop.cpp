#include "kernels/predictive/loop.hpp"

namespace dpc {
namespace {

constexpr int kMostHalvings = 10;

}  // namespace

Loop::Loop(Wiring wiring)
    : Wiring(std::move(wiring)),
      u(moved.size()),
      u_min(u),
      u_max(u),
      wanted(u),
      x(moves * u.size()),
      model_inputs(model.inputs),
      modelled(model.outputs),
      plan(horizon * model.inputs),
      history(remembered, model.inputs, model.outputs),
      in_force_(model.inputs),
      last_measured_(measured.size()),
      no_guide_(model.outputs, NAN) {}

bool Loop::hold(const Sample& sample) {
  const size_t width = model.inputs, count = measured.size();
  for (size_t i = 0; i < moved.size(); ++i) {
    const double held =
        std::min(std::max(sample.manual ? sample.manual[i] : u[i], u_min[i]), u_max[i]);
    for (size_t k = 0; k < horizon; ++k) plan[k * width + moved[i]] = held;
  }
  if (!count) return true;
  const auto [rows, n_rows] = sample.disturbances;
  for (size_t j = 0; j < count; ++j) last_measured_[j] = model_inputs[measured[j]];
  const size_t bad = disturbance_sensors.check_preview(rows, n_rows, last_measured_.data());
  for (size_t j = 0; j < count; ++j) {
    const bool is_good = disturbance_sensors.verdicts[j] == Screen::kGood;
    for (size_t k = 0; k < horizon; ++k) {
      plan[k * width + measured[j]] =
          is_good ? rows[std::min(k, n_rows - 1) * count + j] : last_measured_[j];
    }
  }
  return !bad;
}

const double* Loop::in_force() {
  in_force_ = model_inputs;
  for (size_t i = 0; i < moved.size(); ++i) in_force_[moved[i]] = u[i];
  return in_force_.data();
}

const double* Loop::screened(const Sample& sample) {
  sensors.check(sample.y, modelled.data(),
                sample.setpoints.rows ? sample.setpoints.values : no_guide_.data());
  history.record(in_force(), sensors.believed.data());
  return sensors.believed.data();
}

bool Loop::recall(const double* row) {
  std::copy_n(row, model.inputs, model_inputs.begin());
  for (size_t i = 0; i < moved.size(); ++i) u[i] = row[moved[i]];
  history.record(row, row + model.inputs);
  return std::exchange(is_behind_, true);
}

void Loop::restart(const double* inputs) {
  if (!host.restart(inputs) || !model.output(modelled.data())) lose_model();
}

void Loop::finish(bool makes_move) {
  std::copy_n(plan.begin(), model.inputs, model_inputs.begin());
  has_plan = makes_move, is_behind_ = true;
  if (!makes_move) std::fill(x.begin(), x.end(), 0.0);
  // It stops short of an input that the model cannot take.
  for (int halvings = 0; makes_move && halvings < kMostHalvings; ++halvings) {
    in_force_ = model_inputs;
    for (size_t i = 0; i < moved.size(); ++i) in_force_[moved[i]] = wanted[i];
    if (model.is_defined_at(in_force_.data())) {
      model_inputs = in_force_;
      break;
    }
    for (size_t i = 0; i < moved.size(); ++i) wanted[i] = (wanted[i] + plan[moved[i]]) / 2;
  }
  for (size_t i = 0; i < moved.size(); ++i) u[i] = model_inputs[moved[i]];
}

Status Loop::finish(Status status, const MoveProblem& problem, const double* planned) {
  const bool makes_move = status == kOk || status == kIterationLimit;
  if (makes_move) {
    std::copy_n(planned, x.size(), x.begin());
    problem.first_input(planned, u.data(), wanted.data());
  }
  finish(makes_move);
  return status;
}

}  // namespace dpc
