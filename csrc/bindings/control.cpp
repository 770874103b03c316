#include <pybind11/stl.h>

#include "bindings/views.hpp"
#include "kernels/control/applied.hpp"
#include "kernels/control/pid.hpp"
#include "kernels/limited_move.hpp"

namespace dpc {
namespace {

// Each row of the table holds the fields of a Sensor.
Buffer<Sensor> sensors(const Array<>& table) {
  Buffer<Sensor> result(length(table));
  const double* row = reading(table, {result.size(), 4});
  for (Sensor& sensor : result) sensor = {row[0], row[1], row[2], row[3]}, row += 4;
  return result;
}

// The number of bad readings, or -1 for arguments that the caller must convert first.
py::ssize_t try_check(Screen& screen, py::handle y, py::handle expected, py::handle setpoint) {
  const size_t size = screen.sensors.size();
  const double *readings = plain_sample(y, size), *guide = plain_sample(expected, size),
               *target = plain_sample(setpoint, size);
  return readings && guide && target ? py::ssize_t(screen.check(readings, guide, target)) : -1;
}

// The inputs in force and the manual ones, once `applied` is taken in.
py::tuple take_applied(const Array<>& applied, const Array<>& span, const Array<>& lower,
                       const Array<>& upper, const Array<>& in_force, const Array<>& manual) {
  const size_t m = length(applied);
  Array<> u(m, reading(in_force, {m})), by_hand(m, reading(manual, {m}));
  const Actuators actuators{m, reading(span, {m}), reading(lower, {m}), reading(upper, {m})};
  actuators.take(reading(applied, {m}), u.mutable_data(), by_hand.mutable_data());
  return py::make_tuple(u, by_hand);
}

// Each row of `wanted` in turn, as near as the limits allow from the row before.
Array<> limited_moves(const Array<>& from, const Array<>& wanted, const Array<>& lower,
                      const Array<>& upper, const Array<>& largest) {
  const size_t m = length(from), rows = length(wanted);
  const double *first = reading(from, {m}), *low = reading(lower, {m}), *high = reading(upper, {m}),
               *most = reading(largest, {m});
  Array<> inputs({rows, m}, reading(wanted, {rows, m}));
  double* u = inputs.mutable_data();
  for (size_t at = 0; at < rows * m; ++at) {
    const size_t i = at % m;
    u[at] = limited_move(at < m ? first[i] : u[at - m], u[at], most[i], low[i], high[i]);
  }
  return inputs;
}

}  // namespace

void bind_control(py::module_& module) {
  module.def("take_applied", &take_applied);
  module.def("limited_moves", &limited_moves);
  py::class_<Screen>(module, "Screen")
      .def(py::init([](const Array<>& table) { return Screen(sensors(table)); }))
      .def("try_check", &try_check)
      .def("fields", &fields<Screen>);
  py::class_<Pid>(module, "Pid")
      .def(py::init([](Screen& screen) {
             require(screen.sensors.size() == 1, "a PID has one sensor");
             return Pid(screen);
           }),
           py::keep_alive<1, 2>())
      .def("step",
           [](Pid& pid, double y, double setpoint, std::optional<double> manual) {
             return int(pid.step(y, setpoint, manual ? &*manual : nullptr));
           })
      .def("fields", &fields<Pid>);
}

}  // namespace dpc
