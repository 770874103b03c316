// Storage whose length is a whole number of vectors.
#pragma once

#include "simd/storage.hpp"

namespace dpc {

inline size_t round_up(size_t count, size_t multiple) {
  return (count + multiple - 1) / multiple * multiple;
}

}  // namespace dpc
