// Tells the readings that can be true from those that cannot, each sensor on its own.
//
// A reading is believed if it is within ten spans, or a factor of three, of the last one believed,
// of what the model expects or of the set-point. A fault moves none of these, so it is never
// believed however long it lasts, while a real upset is followed as far as it goes.
#pragma once

#include "simd/storage.hpp"

namespace dpc {

struct Sensor {
  double span;
  double lower, upper;  // the valid range; if both ends are finite it replaces the rule above
  double frozen_after;  // equal readings in a row; infinite for no check

  // As if `in_force` were the last good reading.
  bool believes(double reading, double in_force) const;
  bool is_plausible(double reading, double before, double expected, double setpoint) const;
};

class Screen {
 public:
  enum Verdict { kGood, kAbsent, kImplausible, kInvalid, kFrozen };

  explicit Screen(Buffer<Sensor> sensors);

  // Fills `verdicts`, and `believed` with NaN for each reading that is not good. NaN in `expected`
  // or `setpoint` is no guide. Returns the number that are not good.
  size_t check(const double* readings, const double* expected, const double* setpoint);
  // Likewise for rows to come, each beside the last good one. The verdicts are the worst.
  size_t check_preview(const double* rows, size_t count, const double* in_force);

  template <class Visit>
  void settings(Visit) {}
  template <class Visit>
  void state(Visit visit) {
    visit("last_good", last_good);
    visit("last", last);
    visit("repeats", repeats);
  }
  template <class Visit>
  void results(Visit visit) {
    visit("believed", believed);
    visit("verdicts", verdicts);
  }

  Buffer<Sensor> sensors;
  Buffer<double> last_good, last, repeats;
  Buffer<double> believed;
  Buffer<int> verdicts;

 private:
  Verdict judge(size_t i, double reading, double expected, double setpoint);
};

}  // namespace dpc
