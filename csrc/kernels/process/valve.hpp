// A valve that stays until it is asked to move by more than its band.
#pragma once

#include <cmath>
#include <cstddef>

namespace dpc {

// It then makes up the share `jump` of the band at once: 1 is stiction, and 0 is backlash.
struct Valve {
  double band, jump;
};

// Its mean position in each of `count` blocks of `block` samples.
inline void run_valve(Valve valve, const double* command, size_t count, size_t block,
                      double* positions) {
  const double slack = (1 - valve.jump) * valve.band;
  double now = count ? *command : 0;
  for (size_t at = 0; at < count; ++at) {
    double sum = 0;
    for (size_t k = 0; k < block; ++k, ++command) {
      const double gap = *command - now;
      if (std::abs(gap) >= valve.band) now = *command - std::copysign(slack, gap);
      sum += now;
    }
    positions[at] = sum / block;
  }
}

}  // namespace dpc
