// Writing an exported controller's tuning into the fields that Python writes in the library.
#pragma once

#include <algorithm>
#include <cstdint>
#include <cstring>
#include <limits>
#include <type_traits>

#include "simd/storage.hpp"

namespace dpc {

// A struct of doubles counts as so many numbers. A large field, which starts as zeros, lists only
// its other entries.
struct Setting {
  const char* name;
  size_t count;
  const double* values;
  const uint32_t* places;  // of the values, or null if they are all given
};

// A visitor of a controller's settings.
struct WriteSettings {
  const Setting *first, *last;

  template <class T>
  void operator()(const char* name, Buffer<T>& field) const {
    write(name, field.data());
  }
  template <class T>
  void operator()(const char* name, Aligned<T>& field) const {
    write(name, field.data());
  }
  template <class T>
  void operator()(const char* name, T& field) const {
    write(name, &field);
  }

 private:
  template <class T>
  __attribute__((noinline)) void write(const char* name, T* field) const {
    const Setting* setting = std::find_if(
        first, last, [&](const Setting& each) { return !std::strcmp(each.name, name); });
    for (size_t i = 0; setting != last && i < setting->count; ++i) {
      const size_t place = setting->places ? setting->places[i] : i;
      const double value = setting->values[i];
      if constexpr (std::is_integral_v<T>) {
        constexpr T kMost = std::numeric_limits<T>::max();
        field[place] = value < double(kMost) ? T(value) : kMost;
      } else {
        std::memcpy(reinterpret_cast<char*>(field) + place * sizeof value, &value, sizeof value);
      }
    }
  }
};

}  // namespace dpc
