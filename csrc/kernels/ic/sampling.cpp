#include "kernels/ic/sampling.hpp"

#include "kernels/ic/routh.hpp"
#include "simd/random.hpp"

namespace dpc::DPC_ISA {
namespace {

// Points are drawn in single precision, for two vectors of samples at once.
constexpr size_t kBatch = kLanesOf<float>;

size_t coordinates(const SamplerView& sampler) {
  const Run& last = sampler.balls[sampler.n_balls - 1];
  return last.first + last.count;
}

void draw_normals(const SamplerView& sampler, const uint64_t* samples) {
  Words low{}, high{};
  for (size_t lane = 0; lane < kBatch; ++lane) {
    low[lane] = uint32_t(samples[lane]);
    high[lane] = uint32_t(samples[lane] >> 32);
  }
  const size_t count = coordinates(sampler) + kHiddenCoordinates * sampler.n_balls;
  Singles* normals = reinterpret_cast<Singles*>(sampler.scratch);
  // Two loops, since one long chain of dependent steps would stall the processor.
  for (uint32_t k = 0; k < count; k += 4) {
    Words bits[4] = {low, high, broadcast(k), Words{}};
    threefry(sampler.key, bits);
    for (size_t i = 0; i < 4; ++i) normals[k + i] = (Singles)bits[i];
  }
  for (size_t k = 0; k < count; k += 2) {
    normal_pair((Words)normals[k], (Words)normals[k + 1], normals + k);
  }
}

// Scales the normals into the balls, and closes up the gaps that the hidden coordinates leave.
void place_points(const SamplerView& sampler) {
  Singles* points = reinterpret_cast<Singles*>(sampler.scratch);
  const Singles* normals = points;
  for (size_t b = 0; b < sampler.n_balls; ++b) {
    const size_t count = sampler.balls[b].count;
    Singles squares = broadcast(1e-30f);  // a lone normal can be zero
    for (size_t i = 0; i < count + (sampler.on_surface ? 0 : kHiddenCoordinates); ++i) {
      squares += normals[i] * normals[i];
    }
    // Short of 1 by more than the rounding, so that no point lies outside.
    const Singles scale = (1 - (count + 8) * 0x1p-24f) / square_root<float>(squares);
    for (size_t i = 0; i < count; ++i) points[i] = scale * normals[i];
    points += count;
    normals += count + kHiddenCoordinates;
  }
}

template <size_t kOrder>
Integers judge_points(const SamplerView& sampler, const float* points) {
  Doubles product[kOrder][kOrder];  // G Ĝ⁻¹
  const double* direction = sampler.directions;
  for (size_t i = 0; i < kOrder; ++i) {
    const auto [first, count] = sampler.rows[i];
    Doubles row[kOrder] = {};
    for (size_t k = 0; k < count; ++k, direction += kOrder) {
      const Doubles coordinate = load_widened(points + (first + k) * kBatch);
      DPC_UNROLL
      for (size_t j = 0; j < kOrder; ++j) row[j] += coordinate * direction[j];
    }
    DPC_UNROLL
    for (size_t j = 0; j < kOrder; ++j) product[i][j] = row[j];
    product[i][i] += 1;
  }
  return eigenvalue_verdicts<kOrder>(product);
}

template <size_t kOrder = kLargestRouthOrder>
auto judge_of_order(size_t order) -> Integers (*)(const SamplerView&, const float*) {
  if constexpr (kOrder > 1) {
    if (order < kOrder) return judge_of_order<kOrder - 1>(order);
  }
  return judge_points<kOrder>;
}

// Calls use(position, lanes, points) for each vector of samples; a coordinate is kBatch floats on.
template <class Number, class Use>
void for_each_vector(const SamplerView& sampler, size_t count, Number number, Use use) {
  for (size_t start = 0; start < count; start += kBatch) {
    uint64_t samples[kBatch];
    for (size_t lane = 0; lane < kBatch; ++lane) samples[lane] = number(start + lane);
    draw_normals(sampler, samples);
    place_points(sampler);
    for (size_t at = start; at < smaller(start + kBatch, count); at += kLanes) {
      use(at, smaller(kLanes, count - at), sampler.scratch + (at - start));
    }
  }
}

}  // namespace

void draw_points(const SamplerView& sampler, const uint64_t* samples, size_t count,
                 double* points) {
  const size_t size = coordinates(sampler);
  for_each_vector(
      sampler, count, [&](size_t at) { return samples[smaller(at, count - 1)]; },
      [&](size_t at, size_t lanes, const float* drawn) {
        for (size_t lane = 0; lane < lanes; ++lane) {
          for (size_t k = 0; k < size; ++k) {
            points[(at + lane) * size + k] = drawn[k * kBatch + lane];
          }
        }
      });
}

void judge_plants(const SamplerView& sampler, uint64_t first, size_t count, uint8_t* verdicts) {
  const auto judge = judge_of_order(sampler.order);
  for_each_vector(
      sampler, count, [&](size_t at) { return first + at; },
      [&](size_t at, size_t lanes, const float* drawn) {
        const Integers found = judge(sampler, drawn);
        for (size_t lane = 0; lane < lanes; ++lane) verdicts[at + lane] = uint8_t(found[lane]);
      });
}

}  // namespace dpc::DPC_ISA
