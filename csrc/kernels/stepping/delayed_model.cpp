#include "kernels/stepping/delayed_model.hpp"

namespace dpc {

DelayedModel::DelayedModel(Shared<Model> inner, Buffer<size_t> delays)
    : Model(inner->inputs, inner->outputs, inner->is_linear,
            *std::max_element(delays.begin(), delays.end()) * delays.size(), {}),
      inner_(std::move(inner)),
      delays_(std::move(delays)),
      felt_(inputs) {}

void DelayedModel::reserve(size_t horizon, size_t moves, size_t directions) {
  inner_->reserve(horizon, moves, directions);
  grow(felt_, horizon * inputs);
  grow(sensitivity_, horizon * outputs * moves);
  grow(directions_, inputs * padded(directions));
  for (auto* each : {&arrivals_, &moved_, &order_}) grow(*each, moves);
}

bool DelayedModel::shift(const double* change) {
  for (size_t i = 0; i < state.size(); ++i) state[i] += change[i];
  return inner_->shift(change + state.size());
}

void DelayedModel::feel(const double* plan, size_t horizon) {
  for (size_t i = 0; i < inputs; ++i) {
    const size_t wait = delays_[i] * inputs;
    for (size_t at = i; at < horizon * inputs; at += inputs) {
      felt_[at] = at < wait ? state[state.size() - wait + at] : plan[at - wait];
    }
  }
}

bool DelayedModel::advance(const double* u, double* y, const Directions* d) {
  const size_t size = state.size();
  feel(u, 1);
  if (!d) {
    if (!inner_->advance(felt_.data(), y, nullptr)) return false;
  } else {
    const size_t width = padded(d->count);
    // Of the queue with this sample's inputs behind it.
    const auto queued = [&](size_t at) {
      return at < size ? d->states + at * d->stride : d->inputs + (at - size) * d->stride;
    };
    for (size_t i = 0; i < inputs; ++i) {
      std::copy_n(queued(size - delays_[i] * inputs + i), width, &directions_[i * d->stride]);
    }
    const Directions inner{d->states + size * d->stride, directions_.data(), d->outputs, d->count,
                           d->stride};
    if (!inner_->advance(felt_.data(), y, &inner)) return false;
    for (size_t at = 0; at < size; ++at)
      std::copy_n(queued(at + inputs), width, d->states + at * d->stride);
  }
  if (size) std::copy_n(u, inputs, std::copy(state.begin() + inputs, state.end(), state.begin()));
  return true;
}

size_t DelayedModel::roll_out(const double* plan, size_t horizon, const Moves& moves, bool exact,
                              double* y, double* sensitivity) {
  feel(plan, horizon);
  const auto arrival = [&](size_t move) { return moves.start[move] + delays_[moves.input[move]]; };
  size_t count = 0;
  for (size_t move = 0; move < moves.count; ++move) {
    if (arrival(move) >= horizon) continue;
    size_t place = count++;
    for (; place && arrival(order_[place - 1]) > arrival(move); --place)
      order_[place] = order_[place - 1];
    order_[place] = move;
  }
  for (size_t j = 0; j < count; ++j)
    arrivals_[j] = arrival(order_[j]), moved_[j] = moves.input[order_[j]];
  const size_t completed =
      inner_->roll_out(felt_.data(), horizon, {count, arrivals_.data(), moved_.data()}, exact, y,
                       sensitivity_.data());
  std::fill_n(sensitivity, horizon * outputs * moves.count, 0.0);
  for (size_t row = 0; row < completed * outputs; ++row) {
    for (size_t j = 0; j < count; ++j)
      sensitivity[row * moves.count + order_[j]] = sensitivity_[row * count + j];
  }
  return completed;
}

}  // namespace dpc
