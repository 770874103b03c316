#include <pybind11/stl.h>

#include <array>

#include "bindings/arrays.hpp"
#include "kernels/ic/corners.hpp"
#include "simd/aligned.hpp"
#include "simd/dispatch.hpp"

namespace dpc {
namespace {

// It keeps no state between calls, so threads can share one.
class PlantSampler {
 public:
  // Row i has counts[i] rows of `directions`. Each row has a ball of its own, unless `joint`.
  PlantSampler(const Array<>& directions, const std::vector<uint32_t>& counts, bool joint,
               bool on_surface, std::array<uint32_t, 4> key)
      : on_surface_(on_surface), key_(key) {
    require(!counts.empty(), "the gain is empty");
    size_t total = 0;
    for (size_t count : counts) {
      require(!joint || count == counts[0], "rows that share a ball must use all of it");
      rows_.push_back({joint ? 0 : total, count});
      total += count;
    }
    balls_.assign(rows_.begin(), joint ? rows_.begin() + 1 : rows_.end());
    const double* values = reading(directions, {total, counts.size()});
    directions_.assign(values, values + directions.size());
  }

  Array<> draw(const Array<uint64_t>& samples) const {
    const size_t count = length(samples);
    const uint64_t* numbers = reading(samples, {count});
    Array<> points({count, coordinates()});
    double* result = points.mutable_data();
    run(count,
        [&](const SamplerView& view) { kernels_.draw_points(view, numbers, count, result); });
    return points;
  }

  Array<uint8_t> judge(uint64_t first, size_t count) const {
    Array<uint8_t> verdicts(count);
    uint8_t* result = verdicts.mutable_data();
    if (rows_.size() > kLargestRouthOrder) {
      std::fill_n(result, count, kUndecided);
    } else {
      run(count,
          [&](const SamplerView& view) { kernels_.judge_plants(view, first, count, result); });
    }
    return verdicts;
  }

 private:
  size_t coordinates() const { return balls_.back().first + balls_.back().count; }

  template <class Kernel>
  void run(size_t count, Kernel kernel) const {
    const size_t normals_in_sample = coordinates() + kHiddenCoordinates * balls_.size();
    Aligned<float> scratch(round_up(normals_in_sample, 4) * 2 * kernels_.lanes);
    ReleaseIfLong release(count);
    kernel(SamplerView{rows_.size(),
                       balls_.size(),
                       balls_.data(),
                       rows_.data(),
                       directions_.data(),
                       on_surface_,
                       {key_[0], key_[1], key_[2], key_[3]},
                       scratch.data()});
  }

  const KernelTable& kernels_ = active_kernels();
  std::vector<Run> rows_, balls_;
  std::vector<double> directions_;
  bool on_surface_;
  std::array<uint32_t, 4> key_;
};

py::tuple largest_corners(const Array<>& forms) {
  const size_t count = length(forms), n = length(forms, 1);
  require(n > 0 && n <= kLargestEnumeratedOrder, "there are too many corners to visit");
  const double* form = reading(forms, {count, n, n});
  Array<> values(count), corners({count, n});
  double *value = values.mutable_data(), *signs = corners.mutable_data();
  {
    ReleaseIfLong release((count << n) / 1024);
    for (size_t i = 0; i < count; ++i)
      value[i] = largest_corner(form + i * n * n, n, signs + i * n);
  }
  return py::make_tuple(values, corners);
}

}  // namespace

void bind_ic(py::module_& module) {
  module.attr("UNDECIDED") = int{kUndecided};
  module.def("largest_corners", &largest_corners);
  py::class_<PlantSampler>(module, "PlantSampler")
      .def(py::init<const Array<>&, const std::vector<uint32_t>&, bool, bool,
                    std::array<uint32_t, 4>>())
      .def("draw", &PlantSampler::draw)
      .def("judge", &PlantSampler::judge);
}

}  // namespace dpc
