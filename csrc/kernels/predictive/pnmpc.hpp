// One sample of PNMPC.
#pragma once

#include "kernels/predictive/offset_loop.hpp"
#include "kernels/predictive/planner.hpp"

namespace dpc {

class Pnmpc {
 public:
  Pnmpc(const RowKernels& kernels, Wiring wiring);

  // Once it is tuned, and its model is at rest at the loop's inputs.
  void start();
  Status step(const Sample& sample);
  void replay(const double* row) { filter.replay(row); }
  void repair_state() { planner.solver.repair_state(); }

  template <class Visit>
  void settings(Visit visit) {
    filter.settings(visit), planner.settings(visit);
  }
  template <class Visit>
  void state(Visit visit) {
    filter.state(visit), planner.state(visit);
  }
  template <class Visit>
  void results(Visit visit) {
    filter.results(visit), planner.results(visit);
  }

  OffsetLoop filter;
  Loop& loop;
  Planner planner;

 private:
  bool roll_out(size_t moves);
  Status optimise(Preview setpoints);

  Buffer<int64_t> starts_, inputs_;
  Buffer<double> sensitivity_;
};

}  // namespace dpc
