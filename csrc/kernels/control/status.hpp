// How a compiled step went.
#pragma once

namespace dpc {

// In the order of STEP_STATUSES in dpcfast/control/_status.py.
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
  kUntestedInput,
  kOscillating,
  kSlowed
};

// A value this many spans from what was expected is a fault.
constexpr double kMostSpansAway = 1e6;
constexpr double kLargestValue = 1e100;

}  // namespace dpc
