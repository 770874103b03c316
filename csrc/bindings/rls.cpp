#include "bindings/rls.hpp"

#include "bindings/arrays.hpp"
#include "simd/dispatch.hpp"

namespace dpc {
namespace {

// As LARGEST in _checks.py: squares of larger numbers could overflow halfway through the update.
constexpr double kLargestSample = 1e100;

bool is_finite(const double* values, size_t size) {
  return active_kernels().is_within(values, size, kLargestSample);
}

// NumPy's own copy would release the GIL, and let another thread's update in.
Array<> copied(const double* values, size_t count) {
  Array<> result(count);
  std::copy_n(values, count, result.mutable_data());
  return result;
}

// With few features, converting the arguments would cost more than the update. So this declines
// anything but plain arrays, and the caller converts or explains.
bool try_update(Rls& rls, py::handle x, py::handle y) {
  RlsState& state = rls.idle();
  const double* features = plain_sample(x, state.features);
  const double* targets = plain_sample(y, state.outputs);
  if (!features || !targets) return false;
  // A sample is seldom in the cache, so ask for all of its lines at once.
  for (size_t i = 0; i < state.features; i += 8) __builtin_prefetch(features + i);
  if (!is_finite(targets, state.outputs) || !is_finite(features, state.features)) return false;
  state.update(features, targets, rls.error.data());
  return true;
}

// The same as a bare C function. After a large update, which empties the first cache, pybind11's
// dispatch takes several times as long as it does otherwise.
py::object bare_try_update(const py::object& self) {
  struct Bound {
    py::object owner;
    Rls& rls;
  };
  const auto call =
      +[](PyObject* capsule, PyObject* const* arguments, Py_ssize_t count) -> PyObject* {
    if (count != 2) return PyErr_Format(PyExc_TypeError, "try_update takes x and y");
    try {
      Rls& rls = static_cast<Bound*>(PyCapsule_GetPointer(capsule, nullptr))->rls;
      return PyBool_FromLong(try_update(rls, arguments[0], arguments[1]));
    } catch (const std::exception& error) {
      return PyErr_Format(PyExc_RuntimeError, "%s", error.what());
    }
  };
  static PyMethodDef method{"try_update", PyCFunction(reinterpret_cast<void (*)()>(call)),
                            METH_FASTCALL, nullptr};
  const py::capsule bound(new Bound{self, self.cast<Rls&>()},
                          [](void* memory) { delete static_cast<Bound*>(memory); });
  PyObject* function = PyCFunction_New(&method, bound.ptr());
  if (!function) throw py::error_already_set();
  return py::reinterpret_steal<py::object>(function);
}

Array<> update_many(Rls& rls, const Array<>& x, const Array<>& y) {
  RlsState& state = rls.idle();
  const size_t samples = length(x), outputs = state.outputs;
  const double* features = reading(x, {samples, state.features});
  const double* targets = reading(y, {samples, outputs});
  Array<> result({samples, outputs});
  double* errors = result.mutable_data();
  rls.busy = true;
  {
    const ReleaseIfLong release(samples);
    for (size_t k = 0; k < samples; ++k) {
      state.update(features + k * state.features, targets + k * outputs, errors + k * outputs);
    }
  }
  rls.busy = false;
  if (samples > 0) std::copy_n(errors + (samples - 1) * outputs, outputs, rls.error.data());
  return result;
}

Array<> coefficients(Rls& rls) {
  RlsState& state = rls.idle();
  Array<> result({state.outputs, state.features});
  for (size_t output = 0; output < state.outputs; ++output) {
    std::copy_n(state.coefficients(output), state.features, result.mutable_data(output));
  }
  return result;
}

py::tuple factors(Rls& rls) {
  RlsState& state = rls.idle();
  Array<> triangle({state.features, state.features});
  double* entry = triangle.mutable_data();
  for (size_t row = 0; row < state.features; ++row) {
    for (size_t column = 0; column < state.features; ++column) {
      *entry++ = row <= column ? state.factor(row, column) : 0.0;
    }
  }
  return py::make_tuple(triangle, copied(state.diagonal(), state.features));
}

Array<> last_error(Rls& rls) { return copied(rls.error.data(), rls.idle().outputs); }

// In one call, so that no other thread's update comes between the parts.
py::tuple snapshot(Rls& rls) {
  return py::make_tuple(coefficients(rls), factors(rls), last_error(rls));
}

void restore(Rls& rls, const Array<>& coefficients, const Array<>& triangle,
             const Array<>& diagonal, const Array<>& error) {
  RlsState& state = rls.idle();
  const size_t n = state.features;
  const double* theta = reading(coefficients, {state.outputs, n});
  const double* u = reading(triangle, {n, n});
  const double* d = reading(diagonal, {n});
  std::copy_n(reading(error, {state.outputs}), state.outputs, rls.error.data());
  std::copy_n(d, n, state.diagonal());
  for (size_t output = 0; output < state.outputs; ++output) {
    std::copy_n(theta + output * n, n, state.coefficients(output));
  }
  for (size_t row = 0; row < n; ++row) {
    for (size_t column = row + 1; column < n; ++column)
      state.factor(row, column) = u[row * n + column];
  }
  state.forget_trace();
}

}  // namespace

void bind_rls(py::module_& module) {
  py::class_<Rls>(module, "Rls")
      .def(py::init([](uint16_t features, uint16_t outputs, double forgetting,
                       double initial_covariance, double limit) {
        return new Rls{{active_kernels(), features, outputs, forgetting, initial_covariance, limit},
                       std::vector<double>(outputs)};
      }))
      .def_property_readonly("try_update", &bare_try_update)
      .def("update_many", &update_many)
      .def("coefficients", &coefficients)
      .def("error", &last_error)
      .def("snapshot", &snapshot)
      .def("factors", &factors)
      .def("restore", &restore);
}

}  // namespace dpc
