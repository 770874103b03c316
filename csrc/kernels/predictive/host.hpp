// What a compiled step tells its owner, and the two rare jobs that it leaves to it.
#pragma once

namespace dpc {

// In the order of STEP_STATUSES in dpcfast/control/predictive/_engine.py.
enum Status {
  kOk,
  kManual,
  kBadMeasurement,
  kBadSetpoint,
  kModelFailed,
  kSolverFailed,
  kIterationLimit,
  kSensorLost,
  kModelMismatch,
  kStuck,
  kUntestedInput
};

// A value this many spans from what was expected is a fault.
constexpr double kMostSpansAway = 1e6;

class Planner;

// On its own it declines both.
class Host {
 public:
  virtual ~Host() = default;
  // Puts a model whose state is lost at rest at `u`.
  virtual bool restart(const double*) { return false; }
  // Solves a QP whose answer the planner could not verify, and writes its x.
  virtual bool rescue(Planner&) { return false; }
};

}  // namespace dpc
