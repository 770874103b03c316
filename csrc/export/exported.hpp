// What the functions of an exported controller's C header do.
#pragma once

#include "export/settings.hpp"
#include "export/static_storage.hpp"
#include "kernels/control/applied.hpp"
#include "kernels/control/status.hpp"

namespace dpc {

// `Running` is an ExportedPid or an ExportedPredictive.
template <class Running>
struct Exported {
  Running (*build)();
  Running& running;
  Block memory;
  WriteSettings settings;
  Actuators actuators;
  const double* largest_move;
  size_t disturbances;
  const Sensor* disturbance_sensors;
  const double *first_u, *first_disturbance;
  const double* missing;  // NaN for every signal, which a null pointer stands for

  Status start(const double* u, const double* disturbance) const {
    u = given(u), disturbance = given(disturbance);
    for (size_t i = 0; i < actuators.count; ++i) {
      // The first step would take it inside its limits, however far that is.
      const double outside = std::max(actuators.lower[i] - u[i], u[i] - actuators.upper[i]);
      if (!actuators.believes(i, u[i], first_u[i]) || outside > largest_move[i])
        return kBadMeasurement;
    }
    for (size_t j = 0; j < disturbances; ++j) {
      if (!disturbance_sensors[j].believes(disturbance[j], first_disturbance[j]))
        return kBadMeasurement;
    }
    return begin(u, disturbance);
  }

  void reset() const { begin(first_u, first_disturbance); }

  Status step(const double* y, const double* setpoint, const double* disturbance, double* u) const {
    if (!running.controller) reset();
    const Status status = running.step(given(y), given(setpoint), given(disturbance));
    std::copy_n(running.inputs(), actuators.count, u);
    return status;
  }

  void report_applied(const double* u) const {
    if (!running.controller) reset();
    actuators.take(given(u), running.inputs(), nullptr);
  }

 private:
  const double* given(const double* values) const { return values ? values : missing; }

  Status begin(const double* u, const double* disturbance) const {
    block = memory;
    running = build();
    running.controller->settings(settings);
    return running.start(u, disturbance);
  }
};

}  // namespace dpc
