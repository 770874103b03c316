#include "kernels/ols_panels.hpp"

#include <algorithm>
#include <map>
#include <numeric>

namespace dpc {

OlsPanels::OlsPanels(const std::vector<uint32_t>& factors, size_t degree)
    : slots(factors.size() / degree), n_slots(slots.size()) {
  std::iota(slots.begin(), slots.end(), 0);
  if (degree == 1) return;

  using Family = std::pair<std::vector<uint32_t>, std::vector<size_t>>;  // a stem's candidates
  std::map<std::vector<uint32_t>, std::vector<size_t>> by_stem;
  for (size_t j = 0; j < slots.size(); ++j) {
    const uint32_t* stem = &factors[j * degree];
    by_stem[{stem, stem + degree - 1}].push_back(j);
  }
  // Among all monomials of some variables, stems with as many candidates have the same last
  // factors.
  std::vector<Family> families(by_stem.begin(), by_stem.end());
  std::stable_sort(families.begin(), families.end(), [](const Family& a, const Family& b) {
    return a.second.size() > b.second.size();
  });

  const auto last_of = [&](size_t j) { return factors[j * degree + degree - 1]; };
  for (size_t first = 0; first < families.size(); first += kPanelStems) {
    const size_t count = std::min(kPanelStems, families.size() - first);
    std::map<uint32_t, size_t> places;
    for (size_t s = 0; s < kPanelStems; ++s) {
      const auto& [stem, members] = families[first + s % count];
      stems.insert(stems.end(), stem.begin(), stem.end());
      for (size_t j : members) {
        const auto [place, is_new] = places.emplace(last_of(j), 0);
        if (is_new) {
          const size_t column = (places.size() - 1) % kPanelVariables;
          if (column == 0) panels.push_back({uint32_t(first), {}});
          panels.back().variables[column] = last_of(j);
          place->second = (panels.size() - 1) * kPanelStems * kPanelVariables + column;
        }
        slots[j] = place->second + s * kPanelVariables;
      }
    }
  }
  n_slots = panels.size() * kPanelStems * kPanelVariables;
}

}  // namespace dpc
