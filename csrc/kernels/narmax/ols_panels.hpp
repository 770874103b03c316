// Covering a list of candidates with the panels of ols.hpp.
#pragma once

#include <vector>

#include "kernels/narmax/ols.hpp"

namespace dpc {

struct OlsPanels {
  // `factors` is (candidates, degree). No panel gets more than `widest` variables.
  OlsPanels(const std::vector<uint32_t>& factors, size_t degree, size_t widest);

  std::vector<OlsPanel> panels;
  std::vector<uint32_t> stems;
  std::vector<size_t> slots;
  size_t n_slots;
};

}  // namespace dpc
