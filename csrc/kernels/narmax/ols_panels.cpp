#include "kernels/narmax/ols_panels.hpp"

#include <algorithm>
#include <map>
#include <numeric>

namespace dpc {

OlsPanels::OlsPanels(const std::vector<uint32_t>& factors, size_t degree, size_t widest)
    : slots(factors.size() / degree), n_slots(slots.size()) {
  std::iota(slots.begin(), slots.end(), 0);
  if (degree == 1 || factors.empty()) return;

  // Of any three factors, two lie in the same half of the variables. Taking those as the stem
  // needs half as many stems as taking the first two would.
  const uint32_t middle = *std::max_element(factors.begin(), factors.end()) / 2;
  std::vector<uint32_t> last(slots.size()), stem;
  std::map<std::vector<uint32_t>, std::vector<size_t>> by_stem;
  for (size_t j = 0; j < slots.size(); ++j) {
    stem.assign(&factors[j * degree], &factors[j * degree] + degree);
    std::sort(stem.begin(), stem.end());
    if (degree > 2 && stem[degree / 2] > middle) std::reverse(stem.begin(), stem.end());
    last[j] = stem.back();
    stem.pop_back();
    by_stem[stem].push_back(j);
  }
  // Among all monomials of some variables, stems that end alike have the same last factors.
  using Family = std::pair<std::vector<uint32_t>, std::vector<size_t>>;  // a stem's candidates
  std::vector<Family> families(by_stem.begin(), by_stem.end());
  std::stable_sort(families.begin(), families.end(), [](const Family& a, const Family& b) {
    return a.first.back() < b.first.back();
  });

  n_slots = 0;
  for (size_t first = 0; first < families.size(); first += kPanelStems) {
    const size_t count = std::min(kPanelStems, families.size() - first);
    std::map<uint32_t, std::vector<std::pair<size_t, size_t>>> users;  // stems and candidates
    for (size_t s = 0; s < kPanelStems; ++s) {
      const auto& [own, members] = families[first + s % count];
      stems.insert(stems.end(), own.begin(), own.end());
      for (size_t j : members) users[last[j]].emplace_back(s, j);
    }
    const size_t parts = (users.size() + widest - 1) / widest;
    const size_t width = (users.size() + parts - 1) / parts;
    for (const auto& [variable, pairs] : users) {
      const OlsPanel* open = panels.empty() ? nullptr : &panels.back();
      if (!open || open->first_stem != first || open->width == width ||
          open->first_variable + open->width != variable) {
        panels.push_back({uint32_t(first), variable, 0});
      }
      ++panels.back().width;
      for (const auto& [s, j] : pairs) slots[j] = n_slots + s;
      n_slots += kPanelStems;
    }
  }
}

}  // namespace dpc
