#include "kernels/stepping/integrated_model.hpp"

#include "kernels/dense_algebra.hpp"

namespace dpc {

IntegratedModel::IntegratedModel(Integrator integrator, Buffer<double> nudges,
                                 Buffer<double> highest, double share)
    : Model(nudges.size(), integrator.sizes.outputs, false,
            integrator.sizes.states + nudges.size() + integrator.sizes.parameters + 1,
            first_entries(integrator.sizes.states + nudges.size())),
      integrator_(integrator),
      sizes_(std::move(nudges)),
      highest_(std::move(highest)),
      share_(share),
      n_(integrator.sizes.states),
      nudges_(inputs),
      state_nudges_(n_),
      run_of_input_(inputs) {
  IntegratedModel::reserve(1, 0, 0);
}

void IntegratedModel::reserve(size_t, size_t moves, size_t directions) {
  const size_t runs = 1 + std::max(moves, directions);
  grow(x_, runs * n_), grow(u_, runs * inputs), grow(y_, runs * outputs), grow(steps_, runs);
  grow(changes_, moves * n_), grow(next_changes_, moves * n_);
}

size_t IntegratedModel::integrate(size_t runs, size_t samples, const double* u, double* y) {
  Integrator& of = integrator_;
  of.sizes.runs = runs, of.sizes.samples = samples;
  return of.entry(of.equations, &of.sizes, x_.data(), u, &state[n_ + inputs], y, steps_.data(),
                  of.dt, of.tolerance);
}

void IntegratedModel::start() {
  std::copy_n(state.begin(), n_, x_.begin());
  steps_[0] = state.back();
}

// Off the plain run.
void IntegratedModel::branch(size_t run) {
  std::copy_n(x_.begin(), n_, &x_[run * n_]);
  std::copy_n(u_.begin(), inputs, &u_[run * inputs]);
  steps_[run] = steps_[0];
}

bool IntegratedModel::output(double* y) {
  start();
  std::fill_n(y, outputs, NAN);
  integrate(1, 0, &state[n_], y);
  return true;
}

bool IntegratedModel::shift(const double* change) {
  for (size_t i = 0; i < order(); ++i) {
    if (!std::isfinite(state[i] + change[i])) return false;
  }
  return Model::shift(change);
}

bool IntegratedModel::advance(const double* u, double* y, const Directions* d) {
  const size_t count = d ? d->count : 0;
  start();
  std::copy_n(u, inputs, u_.begin());
  for (size_t c = 0, run = 1; c < count; ++c, ++run) {
    branch(run);
    for (size_t i = 0; i < n_; ++i) x_[run * n_ + i] += share_ * d->states[i * d->stride + c];
    for (size_t i = 0; i < inputs; ++i)
      u_[run * inputs + i] += share_ * d->inputs[i * d->stride + c];
  }
  if (!integrate(1 + count, 1, u_.data(), y_.data())) return false;
  const auto take_slopes = [&](const Buffer<double>& runs, size_t width, double* rows) {
    for (size_t i = 0; i < width; ++i) {
      for (size_t c = 0; c < count; ++c)
        rows[i * d->stride + c] = (runs[(c + 1) * width + i] - runs[i]) / share_;
    }
  };
  if (d) {
    take_slopes(x_, n_, d->states), take_slopes(u_, inputs, d->states + n_ * d->stride);
    take_slopes(y_, outputs, d->outputs);
  }
  std::copy_n(x_.begin(), n_, state.begin());
  std::copy_n(u_.begin(), inputs, &state[n_]);
  std::copy_n(y_.begin(), outputs, y);
  state.back() = steps_[0];
  return true;
}

// One sample, with a run for each move. The first `before` are under way.
bool IntegratedModel::nudge_moves(const Moves& moves, size_t started, size_t before,
                                  double* sensitivity) {
  for (size_t move = 0, run = 1; move < started; ++move, ++run) {
    if (move >= before) branch(run);
    std::copy_n(u_.begin(), inputs, &u_[run * inputs]);
    u_[run * inputs + moves.input[move]] += nudges_[moves.input[move]];
  }
  if (!integrate(1 + started, 1, u_.data(), y_.data())) return false;
  for (size_t move = 0; move < started; ++move) {
    for (size_t o = 0; o < outputs; ++o) {
      sensitivity[o * moves.count + move] =
          (y_[(move + 1) * outputs + o] - y_[o]) / nudges_[moves.input[move]];
    }
  }
  return true;
}

// One sample, with a run for each state and each moved input, and the chain rule for the moves.
// A state is nudged as far as any move has taken it, so it needs no scale of its own.
bool IntegratedModel::nudge_states(const Moves& moves, size_t started, double* sensitivity) {
  size_t runs = 1 + n_;
  for (size_t i = 0; i < n_; ++i) {
    double furthest = 0;
    for (size_t at = i; at < started * n_; at += n_) {
      if (std::abs(changes_[at]) > std::abs(furthest)) furthest = changes_[at];
    }
    branch(1 + i);
    state_nudges_[i] = (x_[(1 + i) * n_ + i] += furthest) - x_[i];
  }
  for (size_t i = 0; i < inputs; ++i) {
    if (!run_of_input_[i]) continue;
    branch(run_of_input_[i] = runs++);
    u_[run_of_input_[i] * inputs + i] += nudges_[i];
  }
  if (!integrate(runs, 1, u_.data(), y_.data())) return false;
  for (size_t run = 1; run < runs; ++run) {
    dense::add_scaled(&x_[run * n_], -1, x_.data(), n_);
    dense::add_scaled(&y_[run * outputs], -1, y_.data(), outputs);
  }
  for (size_t move = 0; move < started; ++move) {
    const size_t input = moves.input[move], own = run_of_input_[input];
    double *shares = &changes_[move * n_], *next = &next_changes_[move * n_];
    std::copy_n(&x_[own * n_], n_, next);
    for (size_t i = 0; i < n_; ++i) {
      shares[i] = state_nudges_[i] ? shares[i] / state_nudges_[i] : 0;
      dense::add_scaled(next, shares[i], &x_[(1 + i) * n_], n_);
    }
    for (size_t o = 0; o < outputs; ++o) {
      double change = y_[own * outputs + o];
      for (size_t i = 0; i < n_; ++i) change += shares[i] * y_[(1 + i) * outputs + o];
      sensitivity[o * moves.count + move] = change / nudges_[input];
    }
  }
  std::copy_n(next_changes_.begin(), started * n_, changes_.begin());
  return true;
}

size_t IntegratedModel::roll_out(const double* plan, size_t horizon, const Moves& moves, bool,
                                 double* y, double* sensitivity) {
  start();
  if (!moves.count) return horizon ? integrate(1, horizon, plan, y) : 0;
  size_t n_moved = 0;
  for (size_t i = 0; i < inputs; ++i) {
    nudges_[i] = sizes_[i];
    for (size_t k = 0; k < horizon; ++k) {
      if (plan[k * inputs + i] + sizes_[i] > highest_[i]) nudges_[i] = -sizes_[i];
    }
    n_moved += run_of_input_[i] = std::count(moves.input, moves.input + moves.count, i) > 0;
  }
  // The large nudges that adaptive steps need do not add up as the chain rule has it.
  const bool is_by_states = !integrator_.tolerance && n_ + n_moved < moves.count;
  std::fill_n(changes_.begin(), moves.count * n_, 0.0);
  std::fill_n(sensitivity, horizon * outputs * moves.count, 0.0);
  for (size_t k = 0, started = 0; k < horizon; ++k, sensitivity += outputs * moves.count) {
    const size_t before = started;
    while (started < moves.count && size_t(moves.start[started]) <= k) ++started;
    std::copy_n(plan + k * inputs, inputs, u_.begin());
    if (!(is_by_states ? nudge_states(moves, started, sensitivity)
                       : nudge_moves(moves, started, before, sensitivity)))
      return k;
    std::copy_n(y_.begin(), outputs, y + k * outputs);
  }
  return horizon;
}

}  // namespace dpc
