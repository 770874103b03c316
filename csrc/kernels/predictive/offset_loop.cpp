#include "kernels/predictive/offset_loop.hpp"

namespace dpc {

OffsetLoop::OffsetLoop(Wiring wiring)
    : loop(std::move(wiring)),
      offset(loop.model.outputs),
      change_(offset),
      span_(offset),
      is_needed_(offset.size()) {}

Status OffsetLoop::observe(const Sample& sample) {
  const bool has_disturbances = loop.hold(sample);
  if (loop.is_due()) advance();
  const double* measured = loop.screened(sample);
  if (has_disturbances && correct(measured)) return sample.manual ? kManual : kOk;
  return is_bounded(loop.modelled.data(), offset.size()) ? kBadMeasurement : kModelFailed;
}

void OffsetLoop::replay(const double* row) {
  if (loop.recall(row)) advance();
  correct(row + loop.model.inputs);
}

void OffsetLoop::advance() {
  double* y = loop.modelled.data();
  if (loop.model.advance(loop.in_force(), y, nullptr) && is_bounded(y, offset.size())) return;
  is_started_ = false;
  loop.restart(loop.in_force());
}

// False, with nothing learned, if an output that is needed has no plausible mismatch.
bool OffsetLoop::correct(const double* measured) {
  const auto is_good = [&](size_t o) {
    return std::abs(measured[o] - loop.modelled[o]) <= kMostSpansAway * span_[o];
  };
  for (size_t o = 0; o < offset.size(); ++o) {
    if (is_needed_[o] && !is_good(o)) return false;
  }
  for (size_t o = 0; o < offset.size(); ++o) {
    const double mismatch = is_good(o) ? measured[o] - loop.modelled[o] : offset[o];
    change_[o] =
        is_started_ ? gain_ * (1 - pole_) * (mismatch - offset[o]) + pole_ * change_[o] : 0;
    offset[o] = is_started_ ? offset[o] + change_[o] : mismatch;
  }
  return is_started_ = true;
}

}  // namespace dpc
