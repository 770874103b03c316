// Monte Carlo sampling of integral controllability, one plant to a vector lane.
//
// A sample is a point in a product of unit balls. Row i of G Ĝ⁻¹ - I is a linear function of a run
// of the point's coordinates. The plant is safe if -G Ĝ⁻¹ is stable, which Routh's test decides
// from the characteristic polynomial. Every number carries a bound on its rounding error, and a
// pivot within that bound of zero leaves the sample undecided, for an eigenvalue solver.
#pragma once

#include <cstddef>
#include <cstdint>

namespace dpc {

// Beyond this, rounding leaves too many samples undecided for the test to save time.
constexpr size_t kLargestRouthOrder = 12;
// A uniform point in a ball is a point on a sphere with this many more coordinates, less those.
constexpr size_t kHiddenCoordinates = 2;

enum Verdict : uint8_t { kSafe, kViolates, kUndecided };

struct Run {
  size_t first, count;
};

struct SamplerView {
  size_t order;
  size_t n_balls;
  const Run* balls;          // consecutive runs that cover the point
  const Run* rows;           // (order)
  const double* directions;  // for each row in turn, (its count, order)
  bool on_surface;
  uint32_t key[4];
  // On a cache line: a vector for each coordinate, hidden ones included, rounded up to fours.
  float* scratch;
};

// The points of the samples with these numbers, as (count, coordinates).
using DrawPoints = void(const SamplerView& sampler, const uint64_t* samples, size_t count,
                        double* points);

// The verdicts on `count` samples from number `first` on, for an order up to kLargestRouthOrder.
using JudgePlants = void(const SamplerView& sampler, uint64_t first, size_t count,
                         uint8_t* verdicts);

}  // namespace dpc
