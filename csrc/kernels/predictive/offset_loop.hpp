// How PNMPC and DRTO follow the plant: an offset η on each output, from the error e = y - (ŷ + η):
//
//   Δη[k] = gain (1 - pole) e[k] + pole Δη[k-1]        η[k] = η[k-1] + Δη[k]
//
// It starts at the first mismatch in full, so that taking over a plant at rest makes no bump.
#pragma once

#include "kernels/predictive/loop.hpp"

namespace dpc {

class OffsetLoop {
 public:
  explicit OffsetLoop(Wiring wiring);

  // A sample up to its optimisation, which is due if this gives kOk.
  Status observe(const Sample& sample);
  // The filter's part of a step, on a row of a history.
  void replay(const double* row);
  void start() {}
  void repair_state() {}

  template <class Visit>
  void settings(Visit visit) {
    loop.settings(visit);
    visit("offset_gain", gain_);
    visit("offset_filter", pole_);
    visit("output_span", span_);
    visit("is_needed", is_needed_);
  }
  template <class Visit>
  void state(Visit visit) {
    loop.state(visit);
    visit("filter.offset", offset);
    visit("filter.change", change_);
    visit("filter.started", is_started_);
  }
  template <class Visit>
  void results(Visit visit) {
    loop.results(visit);
  }

  Loop loop;
  Buffer<double> offset;

 private:
  void advance();
  bool correct(const double* measured);

  Buffer<double> change_, span_;
  Buffer<char> is_needed_;
  double gain_ = 0, pole_ = 0;
  bool is_started_ = false;
};

}  // namespace dpc
