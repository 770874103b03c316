// MPC or PNMPC, as export/exported.hpp runs a controller.
#pragma once

#include "export/resting_host.hpp"
#include "export/settings.hpp"
#include "kernels/predictive/loop.hpp"

namespace dpc {

template <class Controller>
struct ExportedPredictive {
  Controller* controller;
  RestingHost* host;

  Status start(const double* u, const double* disturbance) const {
    Loop& loop = controller->loop;
    for (size_t i = 0; i < loop.moved.size(); ++i)
      loop.model_inputs[loop.moved[i]] = loop.u[i] = u[i];
    for (size_t j = 0; j < loop.measured.size(); ++j)
      loop.model_inputs[loop.measured[j]] = disturbance[j];
    host->first_inputs = loop.model_inputs;
    host->find_home();
    const Setting home{"home", host->home.size(), host->home.data(), nullptr};
    controller->settings(WriteSettings{&home, &home + 1});
    loop.restart(loop.model_inputs.data());
    controller->start();
    return is_bounded(loop.modelled.data(), loop.modelled.size()) ? kOk : kModelFailed;
  }

  Status step(const double* y, const double* setpoint, const double* disturbance) const {
    return controller->step({y, {setpoint, 1}, {disturbance, 1}, nullptr});
  }

  double* inputs() const { return controller->loop.u.data(); }
};

}  // namespace dpc
