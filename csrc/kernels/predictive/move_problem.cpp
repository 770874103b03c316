#include "kernels/predictive/move_problem.hpp"

#include <algorithm>
#include <cmath>

#include "kernels/limited_move.hpp"

namespace dpc {
namespace {

// Scaled numbers beyond this mean a broken model, and solvers take them for infinity.
constexpr double kLargest = 1e20;

bool is_moderate(double value) { return std::abs(value) < kLargest; }

}  // namespace

MoveProblem::MoveProblem(size_t horizon, std::vector<size_t> move_blocks,
                         std::vector<InputTuning> input_tuning,
                         std::vector<OutputTuning> output_tuning, std::vector<bool> is_limited,
                         double penalty)
    : horizon(horizon),
      moves(move_blocks.size()),
      blocks(std::move(move_blocks)),
      inputs(std::move(input_tuning)),
      outputs(std::move(output_tuning)),
      qp(moves * inputs.size(), (2 * moves - 1) * inputs.size(),
         std::count(is_limited.begin(), is_limited.end(), true)),
      is_limited_(std::move(is_limited)),
      scaled_row_(qp.variables) {
  const size_t n = qp.variables, width = inputs.size();
  qp.penalty = penalty;
  for (size_t move = 0; move < n; ++move) qp.matrix[move * n + move] = 1;
  for (size_t move = width; move < n; ++move) {
    for (size_t earlier = move % width; earlier <= move; earlier += width) {
      qp.matrix[(n + move - width) * n + earlier] = 1;
    }
  }
}

void MoveProblem::bound_inputs(const double* previous) {
  const size_t n = qp.variables, width = inputs.size();
  for (size_t i = 0; i < width; ++i) {
    const InputTuning& input = inputs[i];
    // After a change of limits, getting inside them uses up the first move, or more.
    const double held = std::clamp(previous[i], input.lower, input.upper),
                 jump = held - previous[i];
    const double down = input.lower - held, up = input.upper - held;
    qp.lower[i] = std::max(down, std::min(-input.largest_move - jump, 0.0)) / input.span;
    qp.upper[i] = std::min(up, std::max(input.largest_move - jump, 0.0)) / input.span;
    for (size_t move = i + width; move < n; move += width) {
      qp.upper[move] = input.largest_move * blocks[move / width] / input.span;
      qp.lower[move] = -qp.upper[move];
      qp.lower[n + move - width] = down / input.span;
      qp.upper[n + move - width] = up / input.span;
    }
  }
}

// A move counts from the end of its block to the end of the horizon.
void MoveProblem::add_input_costs(const double* previous) {
  const size_t n = qp.variables, width = inputs.size();
  for (size_t i = 0; i < width; ++i) {
    const InputTuning& input = inputs[i];
    const double held = std::clamp(previous[i], input.lower, input.upper);
    const double slope = input.target_weight * (held - input.target) / input.span + input.price;
    double samples = horizon + 1.0;
    for (size_t move = i; move < n; move += width) {
      samples -= blocks[move / width];
      qp.gradient[move] = slope * samples;
      for (size_t earlier = i; earlier <= move; earlier += width) {
        qp.hessian[move * n + earlier] = qp.hessian[earlier * n + move] =
            input.target_weight * samples;
      }
      qp.hessian[move * n + move] += input.weight / blocks[move / width];
    }
  }
}

bool MoveProblem::build(const double* predicted, const double* sensitivity, const double* offset,
                        const double* setpoint, size_t preview, const double* previous,
                        bool zones) {
  const size_t n = qp.variables, n_outputs = outputs.size();
  bound_inputs(previous);
  std::fill(qp.hessian.begin(), qp.hessian.end(), 0.0);
  add_input_costs(previous);

  bool moderate = true;
  size_t soft_row = qp.hard_rows;
  double* g = scaled_row_.data();
  for (size_t o = 0; o < n_outputs; ++o) {
    const OutputTuning& output = outputs[o];
    const double per_span = 1 / output.span;
    for (size_t k = 0; k < horizon; ++k) {
      const double target = setpoint[std::min(k, preview - 1) * n_outputs + o];
      const bool is_tracked = output.weight > 0 && !(zones && std::isnan(target));
      const bool is_limited = is_limited_[k * n_outputs + o];
      if (!is_tracked && !is_limited) continue;
      const double* derivative = sensitivity + (k * n_outputs + o) * n;
      for (size_t move = 0; move < n;) {
        for (const InputTuning& input : inputs) {
          g[move] = derivative[move] * input.span * per_span;
          moderate &= is_moderate(g[move++]);
        }
      }
      const double free_response = predicted[k * n_outputs + o] + offset[o];
      moderate &= is_moderate(free_response * per_span);

      if (is_tracked) {
        const double error = (free_response - target) * per_span;
        moderate &= is_moderate(error);
        for (size_t i = 0; i < n; ++i) {
          const double weighted = output.weight * g[i];
          qp.gradient[i] += weighted * error;
          for (size_t j = 0; j < n; ++j) qp.hessian[i * n + j] += weighted * g[j];
        }
      }
      if (is_limited) {
        const double scale = output.limit_scale;
        for (size_t i = 0; i < n; ++i) qp.matrix[soft_row * n + i] = scale * g[i];
        qp.lower[soft_row] = scale * (output.lower - free_response) * per_span;
        qp.upper[soft_row++] = scale * (output.upper - free_response) * per_span;
      }
    }
  }
  return moderate;
}

void MoveProblem::first_input(const double* x, const double* previous, double* u) const {
  for (size_t i = 0; i < inputs.size(); ++i) {
    const InputTuning& input = inputs[i];
    const double to = std::clamp(previous[i], input.lower, input.upper) + x[i] * input.span;
    u[i] = limited_move(previous[i], to, input.largest_move, input.lower, input.upper);
  }
}

}  // namespace dpc
