#include "bindings/arrays.hpp"
#include "kernels/control/screen.hpp"

namespace dpc {
namespace {

// Each row of the table holds the fields of a Sensor.
std::vector<Sensor> sensors(const Array<>& table) {
  std::vector<Sensor> result(length(table));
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

// Writable views of the live state and of the last results.
py::dict arrays(py::handle owner) {
  Screen& screen = owner.cast<Screen&>();
  py::dict views;
  const auto add = [&](const char* name, const std::vector<double>& values) {
    views[name] = Array<>(values.size(), values.data(), owner);
  };
  add("last_good", screen.last_good);
  add("last", screen.last);
  add("repeats", screen.repeats);
  add("believed", screen.believed);
  add("verdicts", screen.verdicts);
  return views;
}

}  // namespace

void bind_control(py::module_& module) {
  py::class_<Screen>(module, "Screen")
      .def(py::init([](const Array<>& table) { return Screen(sensors(table)); }))
      .def("try_check", &try_check)
      .def("check_preview",
           [](Screen& screen, const Array<>& rows, const Array<>& in_force) {
             const size_t size = screen.sensors.size(), count = length(rows);
             screen.check_preview(reading(rows, {count, size}), count, reading(in_force, {size}));
           })
      .def("arrays", &arrays);
}

}  // namespace dpc
