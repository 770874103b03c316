#include <pybind11/stl.h>

#include "bindings/arrays.hpp"
#include "kernels/esn/reservoir_storage.hpp"
#include "simd/dispatch.hpp"

namespace dpc {
namespace {

// A copy of a state with its guard zeros, followed by scratch. The memory belongs to the thread, so
// that the packed weights can be shared. It only grows: a repeated call allocates nothing.
struct Workspace {
  Workspace(const ReservoirView& reservoir, const double* initial_state, size_t scratch_size) {
    thread_local Aligned<double> memory;
    const size_t guarded = reservoir.padded + 2 * kPanelRows;
    if (memory.size() < guarded + scratch_size) memory.resize(guarded + scratch_size);
    state = memory.data() + kPanelRows;
    scratch = std::fill_n(memory.data(), guarded, 0.0);
    std::copy_n(initial_state, reservoir.units, state);
  }

  double* state;
  double* scratch;
};

std::shared_ptr<PackedReservoir> pack_reservoir(const Array<>& weights, double gain,
                                                const Array<>& drive_weights, const Array<>& bias,
                                                double leak) {
  const size_t units = length(weights), drives = length(drive_weights);
  require(units > 0, "a reservoir needs a unit");
  return std::make_shared<PackedReservoir>(
      active_kernels(), units, drives, reading(weights, {units, units}), gain,
      reading(drive_weights, {drives, units}), reading(bias, {units}), leak);
}

void run_reservoir(const PackedReservoir& packed, const Array<>& drive, Array<>& state,
                   std::optional<Array<>>& states) {
  const ReservoirView& reservoir = packed.view();
  const size_t steps = length(drive);
  const double* v = reading(drive, {steps, reservoir.drives});
  double* a = writing(state, {reservoir.units});
  double* history = states ? writing(*states, {steps, reservoir.units}) : nullptr;
  const Workspace work(reservoir, a, reservoir.padded);

  const ReleaseIfLong release(steps);
  packed.kernels.reservoir_run(reservoir, v, steps, work.state, work.scratch, history);
  std::copy_n(work.state, reservoir.units, a);
}

// Two runs at once. Row k of each one's `states` is its state before row k of its drive.
void run_pair(const PackedReservoir& packed, const Array<>& drives, Array<>& pair,
              std::optional<Array<>>& states) {
  const ReservoirView& reservoir = packed.view();
  const size_t steps = length(drives, 1), units = reservoir.units, width = reservoir.drives;
  const double* v = reading(drives, {2, steps, width});
  double* a = writing(pair, {2, units});
  double* history = states ? writing(*states, {2, steps, units}) : nullptr;
  const size_t stride = reservoir.padded + 2 * kPanelRows;
  Aligned<double> guarded(2 * stride), scratch(2 * stride), drive(2 * width);
  double* state = guarded.data() + kPanelRows;

  const ReleaseIfLong release(2 * steps);
  for (size_t s = 0; s < 2; ++s) std::copy_n(a + s * units, units, state + s * stride);
  for (size_t k = 0; k < steps; ++k) {
    for (size_t s = 0; s < 2; ++s) {
      std::copy_n(v + (s * steps + k) * width, width, drive.data() + s * width);
      if (history) std::copy_n(state + s * stride, units, history + (s * steps + k) * units);
    }
    packed.kernels.reservoir_pair_step(reservoir, drive.data(), state, scratch.data(), stride);
  }
  for (size_t s = 0; s < 2; ++s) std::copy_n(state + s * stride, units, a + s * units);
}

std::shared_ptr<PackedNetwork> pack_network(std::shared_ptr<PackedReservoir> reservoir,
                                            const Array<>& readout, const Array<>& direct,
                                            const Array<>& intercept) {
  require(reservoir != nullptr, "a network needs a reservoir");
  const size_t outputs = length(direct, 0), inputs = length(direct, 1);
  const size_t drives = reservoir->view().drives;
  require(drives == inputs || drives == inputs + outputs,
          "the read-out does not fit the reservoir");
  return std::make_shared<PackedNetwork>(
      reservoir, inputs, outputs, reading(readout, {outputs, reservoir->view().units}),
      reading(direct, {outputs, inputs}), reading(intercept, {outputs}));
}

void run_network(const PackedNetwork& packed, const Array<>& u, Array<>& state, Array<>& y) {
  const NetworkView& network = packed.view();
  const ReservoirView& reservoir = network.reservoir;
  const size_t steps = length(u);
  const double* inputs = reading(u, {steps, network.inputs});
  double* a = writing(state, {reservoir.units});
  double* outputs = writing(y, {steps, network.outputs});
  const Workspace work(reservoir, a, reservoir.padded + reservoir.drives);

  const ReleaseIfLong release(steps);
  packed.kernels.network_run(network, inputs, steps, work.state, work.scratch, outputs, nullptr);
  std::copy_n(work.state, reservoir.units, a);
}

}  // namespace

void bind_esn(py::module_& module) {
  module.attr("PANEL_ROWS") = kPanelRows;
  py::class_<PackedReservoir, std::shared_ptr<PackedReservoir>>(module, "Reservoir")
      .def(py::init(&pack_reservoir))
      .def("run", &run_reservoir, py::arg("drive"), py::arg("state").noconvert(),
           py::arg("states").noconvert())
      .def("run_pair", &run_pair, py::arg("drives"), py::arg("pair").noconvert(),
           py::arg("states").noconvert())
      .def_property_readonly(
          "is_dense", [](const PackedReservoir& packed) { return packed.view().dense != nullptr; });
  py::class_<PackedNetwork, std::shared_ptr<PackedNetwork>>(module, "Network")
      .def(py::init(&pack_network))
      .def("run", &run_network, py::arg("u"), py::arg("state").noconvert(),
           py::arg("y").noconvert());
}

}  // namespace dpc
