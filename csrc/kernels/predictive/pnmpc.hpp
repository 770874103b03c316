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
  void mend() { planner.solver.mend(); }

  template <class Visit>
  void fields(Visit visit) {
    filter.fields(visit), planner.fields(visit);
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
