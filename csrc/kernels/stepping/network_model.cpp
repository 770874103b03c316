#include "kernels/stepping/network_model.hpp"

namespace dpc {

NetworkModel::NetworkModel(Shared<const PackedNetwork> network, Shared<const SparseRows> weights,
                           Shared<const SparseRows> readout, Buffer<double> lows,
                           Buffer<double> spans, bool suits_float)
    : Model(network->view().inputs, network->view().outputs, false,
            network->view().reservoir.units + network->view().outputs,
            first_entries(network->view().reservoir.units + network->view().outputs)),
      network_(std::move(network)),
      weights_(std::move(weights)),
      readout_(std::move(readout)),
      lows_(std::move(lows)),
      spans_(std::move(spans)),
      suits_float_(suits_float),
      units_(state.size() - outputs) {
  const ReservoirView& reservoir = network_->view().reservoir;
  guarded_.resize(reservoir.padded + 2 * kPanelRows);
  scratch_.resize(kMostMovesInGroup *
                  (2 * reservoir.padded + 3 * kPanelRows + reservoir.drives + outputs));
  NetworkModel::reserve(1, 1, 0);
}

void NetworkModel::reserve(size_t horizon, size_t moves, size_t directions) {
  grow(plan_, horizon * inputs);
  if (moves) grow(slopes_, horizon * network_->view().reservoir.padded);
  grow(directions_, (units_ + inputs + outputs) * padded(directions));
}

bool NetworkModel::output(double* y) {
  for (size_t o = 0; o < outputs; ++o)
    y[o] = state[units_ + o] * spans_[inputs + o] + lows_[inputs + o];
  return true;
}

// It leaves y scaled, and the last units in `guarded_`.
void NetworkModel::run(const double* plan, size_t horizon, double* y, bool keeps_slopes) {
  for (size_t at = 0; at < horizon * inputs;) {
    for (size_t i = 0; i < inputs; ++i, ++at) plan_[at] = (plan[at] - lows_[i]) / spans_[i];
  }
  std::fill(guarded_.begin(), guarded_.end(), 0.0);
  std::copy_n(state.begin(), units_, &guarded_[kPanelRows]);
  network_->kernels.network_run(network_->view(), plan_.data(), horizon, &guarded_[kPanelRows],
                                scratch_.data(), y, keeps_slopes ? slopes_.data() : nullptr);
}

bool NetworkModel::advance(const double* u, double* y, const Directions* directions) {
  run(u, 1, &state[units_], directions);
  std::copy_n(&guarded_[kPanelRows], units_, state.begin());
  if (directions) carry(*directions);
  return output(y);
}

void NetworkModel::carry(const Directions& d) {
  const size_t width = padded(d.count);
  const double kept = 1 - network_->view().reservoir.leak;
  double *stacked = directions_.data(), *drive = stacked + units_ * width;
  for (size_t unit = 0; unit < units_; ++unit) {
    std::copy_n(d.states + unit * d.stride, width, stacked + unit * width);
  }
  for (size_t i = 0; i < inputs; ++i) {
    for (size_t c = 0; c < width; ++c)
      drive[i * width + c] = d.inputs[i * d.stride + c] / spans_[i];
  }
  for (size_t o = 0; inputs + o < network_->view().reservoir.drives; ++o) {
    readout_->row_times(o, stacked, width, drive + (inputs + o) * width);
  }
  for (size_t unit = 0; unit < units_; ++unit) {
    double* row = d.states + unit * d.stride;
    const double *before = stacked + unit * width, slope = slopes_[unit];
    weights_->row_times(unit, stacked, width, row);
    for (size_t c = 0; c < width; ++c) row[c] = kept * before[c] + slope * row[c];
  }
  for (size_t unit = 0; unit < units_; ++unit) {
    std::copy_n(d.states + unit * d.stride, width, stacked + unit * width);
  }
  for (size_t o = 0; o < outputs; ++o) {
    double* row = d.states + (units_ + o) * d.stride;
    readout_->row_times(o, stacked, width, row);
    for (size_t c = 0; c < width; ++c) d.outputs[o * d.stride + c] = row[c] * spans_[inputs + o];
  }
}

size_t NetworkModel::roll_out(const double* plan, size_t horizon, const Moves& moves, bool exact,
                              double* y, double* sensitivity) {
  run(plan, horizon, y, moves.count);
  const KernelTable& kernels = network_->kernels;
  const auto propagate =
      suits_float_ && !exact ? kernels.sensitivity_in_float : kernels.sensitivity_in_double;
  propagate(network_->view(), slopes_.data(), horizon, moves, scratch_.data(), sensitivity);
  for (size_t o = 0; o < outputs; ++o) {
    const double span = spans_[inputs + o];
    for (size_t k = 0; k < horizon; ++k)
      y[k * outputs + o] = y[k * outputs + o] * span + lows_[inputs + o];
    for (size_t move = 0; move < moves.count; ++move) {
      const double units = span / spans_[moves.input[move]];
      for (size_t k = 0; k < horizon; ++k)
        sensitivity[(k * outputs + o) * moves.count + move] *= units;
    }
  }
  return horizon;
}

}  // namespace dpc
