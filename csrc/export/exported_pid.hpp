// PID, as export/exported.hpp runs a controller.
#pragma once

#include "kernels/control/pid.hpp"

namespace dpc {

struct ExportedPid {
  Pid* controller;

  Status start(const double* u, const double*) const { return controller->u = *u, kOk; }

  Status step(const double* y, const double* setpoint, const double*) const {
    return controller->step(*y, *setpoint, nullptr);
  }

  double* inputs() const { return &controller->u; }
};

}  // namespace dpc
