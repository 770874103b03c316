#pragma once

#include <cstddef>

namespace dpc {

// Whether no magnitude exceeds `largest`. False for NaN too.
using IsWithin = bool(const double* values, size_t count, double largest);

}  // namespace dpc
