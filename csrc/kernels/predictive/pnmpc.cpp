#include "kernels/predictive/pnmpc.hpp"

namespace dpc {

Pnmpc::Pnmpc(const RowKernels& kernels, Wiring wiring)
    : filter(std::move(wiring)),
      loop(filter.loop),
      planner(kernels, {kernels, loop.horizon, Buffer<size_t>(loop.moves, 1), loop.moved.size(),
                        loop.model.outputs, false, loop.model.is_linear}),
      sensitivity_(loop.horizon * loop.model.outputs * loop.x.size()) {
  for (size_t move = 0; move < loop.moves; ++move) {
    for (size_t input : loop.moved) starts_.push_back(move), inputs_.push_back(input);
  }
  loop.model.reserve(loop.horizon, loop.x.size(), 0);
}

Status Pnmpc::step(const Sample& sample) {
  Status status = filter.observe(sample);
  if (status == kOk) status = optimise(sample.setpoints);
  return loop.finish(status, planner.problem, planner.solver.x.data());
}

bool Pnmpc::roll_out(size_t moves) {
  return loop.horizon == loop.model.roll_out(loop.plan.data(), loop.horizon,
                                             {moves, starts_.data(), inputs_.data()}, false,
                                             planner.problem.predicted.data(), sensitivity_.data());
}

void Pnmpc::start() {
  for (size_t at = 0; at < loop.plan.size(); ++at)
    loop.plan[at] = loop.model_inputs[at % loop.model.inputs];
  if (loop.model.is_linear && roll_out(starts_.size())) planner.prepare(sensitivity_.data());
}

Status Pnmpc::optimise(Preview setpoints) {
  MoveProblem& problem = planner.problem;
  const size_t p = problem.outputs.size();
  if (!roll_out(problem.needs_sensitivity() ? starts_.size() : 0)) return kModelFailed;
  if (problem.needs_sensitivity()) problem.take_sensitivity(sensitivity_.data());
  for (size_t k = 0; k < loop.horizon; ++k) {
    for (size_t o = 0; o < p; ++o) problem.predicted[k * p + o] += filter.offset[o];
  }
  const Status status = planner.solve(setpoints, loop.u.data(), loop.host);
  for (size_t at = 0; status != kOk && at < setpoints.rows * p; ++at) {
    const OutputTuning& output = problem.outputs[at % p];
    const double distance = std::abs(setpoints.values[at] - loop.modelled[at % p]);
    if (output.weight > 0 && !(distance <= kMostSpansAway * output.span)) return kBadSetpoint;
  }
  return status;
}

}  // namespace dpc
