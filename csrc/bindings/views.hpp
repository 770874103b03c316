// How Python tunes, saves and copies a compiled controller.
#pragma once

#include "bindings/arrays.hpp"

namespace dpc {

// Gathers writable views of an object's fields. A struct of doubles becomes a row of a table.
struct Views {
  py::dict& found;
  py::handle owner;

  template <class T>
  void add(const char* name, std::vector<size_t> shape, T* data) const {
    found[name] = py::array_t<T>(shape, data, owner);
  }
  template <class T, class Allocator>
  void operator()(const char* name, std::vector<T, Allocator>& values) const {
    if constexpr (std::is_class_v<T>) {
      add(name, {values.size(), sizeof(T) / sizeof(double)},
          reinterpret_cast<double*>(values.data()));
    } else if constexpr (std::is_same_v<T, char>) {
      add(name, {values.size()}, reinterpret_cast<bool*>(values.data()));
    } else {
      add(name, {values.size()}, values.data());
    }
  }
  template <class T>
  void operator()(const char* name, T& value) const {
    add(name, {}, &value);
  }
};

// Its settings, its state and its other results, each a dict.
template <class Part>
py::tuple fields(py::handle owner) {
  Part& part = owner.cast<Part&>();
  py::dict settings, state, results;
  part.settings(Views{settings, owner});
  part.state(Views{state, owner});
  part.results(Views{results, owner});
  return py::make_tuple(settings, state, results);
}

}  // namespace dpc
