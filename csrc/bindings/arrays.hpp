// Checked views of NumPy arrays. The Python layer words the errors that users meet; these checks
// make sure that no call can reach outside an array.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <initializer_list>
#include <optional>
#include <string>
#include <vector>

#include "simd/storage.hpp"

namespace dpc {

namespace py = pybind11;

// A view into a packet or a file can start at any byte.
constexpr int kAligned = py::detail::npy_api::NPY_ARRAY_ALIGNED_;

// Bind one that is written to with py::arg().noconvert(), or the kernel would fill a temporary.
template <class T = double>
using Array = py::array_t<T, py::array::c_style | kAligned>;

inline void require(bool holds, const char* message) {
  if (!holds) throw py::value_error(message);
}

inline size_t length(const py::array& array, py::ssize_t axis = 0) {
  require(axis < array.ndim(), "an array has too few dimensions");
  return array.shape(axis);
}

inline void require_shape(const py::array& array, std::initializer_list<size_t> shape) {
  require(std::equal(shape.begin(), shape.end(), array.shape(), array.shape() + array.ndim(),
                     [](size_t wanted, py::ssize_t found) { return wanted == size_t(found); }),
          "an array has the wrong shape");
}

template <class T>
const T* reading(const Array<T>& array, std::initializer_list<size_t> shape) {
  require_shape(array, shape);
  return array.data();
}

template <class T>
T* writing(Array<T>& array, std::initializer_list<size_t> shape) {
  require_shape(array, shape);
  return array.mutable_data();
}

template <class T>
std::vector<T> copied(const Array<T>& array, size_t size) {
  const T* values = reading(array, {size});
  return {values, values + size};
}

// Positions among `count` things.
template <class Index = uint32_t>
std::vector<Index> positions(const Array<int64_t>& array, size_t count) {
  const std::vector<int64_t> given = copied(array, length(array));
  for (int64_t each : given) require(size_t(each) < count, "a position is out of range");
  return {given.begin(), given.end()};
}

// As a part of a control step holds them.
template <class T>
Buffer<T> kept(const std::vector<T>& values) {
  return {values.begin(), values.end()};
}

// The data of a sample that a kernel can take as it is, or null. Unlike a conversion, this
// allocates nothing.
inline const double* plain_sample(py::handle sample, size_t size) {
  // Not a subclass: a masked array's data hold the values that it hides.
  if (Py_TYPE(sample.ptr()) != py::detail::npy_api::get().PyArray_Type_) return nullptr;
  const auto array = py::reinterpret_borrow<py::array>(sample);
  // Nearly every such array shares NumPy's one dtype object; an unpickled one has a copy.
  static const py::handle doubles = py::dtype::of<double>().release();
  if (!array.dtype().is(doubles) && !Array<>::check_(sample)) return nullptr;
  if (array.ndim() != 1 || size_t(array.shape(0)) != size) return nullptr;
  constexpr int kPlain = py::array::c_style | kAligned;
  if ((array.flags() & kPlain) != kPlain) return nullptr;
  return static_cast<const double*>(array.data());
}

// Releases the GIL for its lifetime, for long work only: getting it back can take milliseconds
// when another thread runs, which a control step cannot afford.
class ReleaseIfLong {
 public:
  explicit ReleaseIfLong(size_t steps) {
    if (steps > kLongestHeld) release_.emplace();
  }

 private:
  static constexpr size_t kLongestHeld = 128;
  std::optional<py::gil_scoped_release> release_;
};

void bind_control(py::module_& module);
void bind_experiment(py::module_& module);
void bind_export(py::module_& module);
void bind_ic(py::module_& module);
void bind_inverse(py::module_& module);
void bind_linear(py::module_& module);
void bind_predictive(py::module_& module);
void bind_process(py::module_& module);
void bind_narmax_selection(py::module_& module);
void bind_narmax_running(py::module_& module);
void bind_neural(py::module_& module);
void bind_esn(py::module_& module);
void bind_reading(py::module_& module);
void bind_rls(py::module_& module);
void bind_stepping(py::module_& module);

}  // namespace dpc
