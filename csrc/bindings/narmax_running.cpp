#include <pybind11/stl.h>

#include "bindings/arrays.hpp"
#include "kernels/narmax/free_run.hpp"
#include "kernels/narmax/packed_polynomial.hpp"
#include "simd/dispatch.hpp"

namespace dpc {
namespace {

using MaybeArray = std::optional<Array<>>;

// Each call returns the row at which it diverged, or -1.
class Polynomial : public PackedPolynomial {
 public:
  Polynomial(uint16_t inputs, const Buffer<uint32_t>& term_counts, const Array<int64_t>& factors)
      : PackedPolynomial(
            active_kernels(), inputs, term_counts, length(factors, 1),
            reading(factors, {std::accumulate(term_counts.begin(), term_counts.end(), size_t{0}),
                              length(factors, 1), 2})) {}

  // The free run from row `first` on, in place. `tangents` is (rows, channels, directions).
  ptrdiff_t run(const Array<>& coefficients, Array<>& table, size_t first,
                MaybeArray tangents) const {
    const size_t rows = length(table), directions = tangents ? length(*tangents, 2) : 0;
    require(memory_ <= first && first <= rows, "the run starts before its history");
    Buffer<double> scratch;
    const size_t skipped = first - memory_;
    double* values = writing(table, {rows, width_}) + skipped * width_;
    double* seeds =
        directions ? writing(*tangents, {rows, width_, directions}) + skipped * width_ * directions
                   : nullptr;
    const PolynomialView model = view(coefficients, scratch);
    ReleaseIfLong release(rows - first);
    return outcome(
        skipped + kernels.polynomial_run(model, values, rows - skipped,
                                         {seeds, directions, ~size_t{0}, false}, nullptr),
        rows);
  }

  // See FreeRun. Returns the outputs, the row at which they diverged, and whether lanes served.
  py::tuple simulate(const Array<>& coefficients, const Array<>& origins, const Array<>& inputs,
                     const Array<>& given, const MaybeArray& rest_inputs,
                     const MaybeArray& rest_outputs, bool try_lanes) const {
    const size_t rows = length(inputs), known = length(given), n_inputs = first_output_ - 1;
    require(known <= rows && rows > 0 && (known > 0 || rest_outputs), "the run has no start");
    Array<> y({rows, outputs_});
    const double* u = reading(inputs, {rows, n_inputs});
    const FreeRun run{rows,
                      known,
                      reading(origins, {2, n_inputs + outputs_}),
                      u,
                      rest_inputs ? reading(*rest_inputs, {n_inputs}) : u,
                      rest_outputs ? reading(*rest_outputs, {outputs_}) : nullptr,
                      y.mutable_data(),
                      try_lanes ? lane_offsets_.data() : nullptr};
    std::copy_n(reading(given, {known, outputs_}), known * outputs_, run.outputs);
    Buffer<double> scratch;
    const PolynomialView model = view(coefficients, scratch);
    FreeRunOutcome found;
    {
      ReleaseIfLong release(rows);
      found = run_free(kernels, model, has_noise_, run);
    }
    return py::make_tuple(y, outcome(found.end, rows), found.in_lanes);
  }

  // Fills the residuals and the missing outputs in place. `jacobian` is (rows, outputs, terms).
  ptrdiff_t filter(const Array<>& coefficients, Array<>& table, const Array<bool>& usable,
                   MaybeArray jacobian) const {
    const size_t rows = length(table);
    require(memory_ <= rows, "the table is shorter than the history");
    Buffer<double> scratch, ring;
    double* values = writing(table, {rows, width_});
    const bool* counts = reading(usable, {rows});
    double* derivatives = jacobian ? writing(*jacobian, {rows, outputs_, terms()}) : nullptr;
    if (derivatives) derivatives = std::fill_n(derivatives, memory_ * outputs_ * terms(), 0.0);
    const PolynomialView model = view(coefficients, scratch);
    const Tangents tangents = by_coefficients(ring, bool(jacobian));
    ReleaseIfLong release(rows);
    return outcome(kernels.polynomial_filter(model, values, rows, counts, tangents, derivatives),
                   rows);
  }

  // A free run over each (start, stop) of `windows`, from the table's rows before it. The runs
  // follow each other in `y` and `jacobian`. `residual_jacobian` is the filter's.
  ptrdiff_t predict(const Array<>& coefficients, const Array<>& table,
                    const Array<int64_t>& windows, Array<>& y, MaybeArray jacobian,
                    const MaybeArray& residual_jacobian) const {
    const size_t rows = length(table), count = length(windows), row_terms = outputs_ * terms();
    const int64_t* edges = reading(windows, {count, 2});
    size_t total = 0, longest = 0;
    for (size_t i = 0; i < count; ++i) {
      const size_t start = edges[2 * i], stop = edges[2 * i + 1];
      require(memory_ <= start && start <= stop && stop <= rows, "a window is outside the table");
      total += stop - start, longest = std::max(longest, stop - start);
    }
    const double* known = reading(table, {rows, width_});
    const double* filtered =
        residual_jacobian ? reading(*residual_jacobian, {rows, outputs_, terms()}) : nullptr;
    double* result = writing(y, {total, outputs_});
    double* derivatives = jacobian ? writing(*jacobian, {total, outputs_, terms()}) : nullptr;
    Buffer<double> scratch, ring, local((memory_ + longest) * width_);
    const PolynomialView model = view(coefficients, scratch);
    const Tangents tangents = by_coefficients(ring, bool(jacobian));

    ReleaseIfLong release(total);
    for (size_t i = 0; i < count; ++i) {
      const size_t top = edges[2 * i] - memory_, height = edges[2 * i + 1] - top;
      std::copy_n(known + top * width_, height * width_, local.data());
      for (size_t k = memory_; k < height; ++k)
        std::fill_n(&local[(k + 1) * width_ - outputs_], outputs_, 0.0);
      for (size_t k = 0; tangents.values && k < memory_; ++k) {
        double* of_residuals =
            std::fill_n(&ring[(k * width_ + first_output_) * terms()], row_terms, 0.0);
        if (filtered) std::copy_n(filtered + (top + k) * row_terms, row_terms, of_residuals);
      }
      const size_t end = kernels.polynomial_run(model, local.data(), height, tangents, derivatives);
      if (end < height) return top + end;
      for (size_t k = memory_; k < height; ++k) {
        for (size_t o = 0; o < outputs_; ++o) *result++ = local[k * width_ + first_output_ + o];
      }
      if (derivatives) derivatives += (height - memory_) * row_terms;
    }
    return -1;
  }

 private:
  static ptrdiff_t outcome(size_t end, size_t rows) { return end < rows ? ptrdiff_t(end) : -1; }

  PolynomialView view(const Array<>& coefficients, Buffer<double>& scratch) const {
    return PackedPolynomial::view(reading(coefficients, {terms()}), scratch);
  }

  Tangents by_coefficients(Buffer<double>& ring, bool wanted) const {
    size_t rows = 1;
    while (rows <= memory_) rows *= 2;
    ring.resize(wanted * rows * width_ * terms());
    return {ring.empty() ? nullptr : ring.data(), terms(), rows - 1, true};
  }
};

}  // namespace

void bind_narmax_running(py::module_& module) {
  const auto in_place = [](const char* name) { return py::arg(name).noconvert(); };
  py::class_<PackedPolynomial, std::shared_ptr<PackedPolynomial>>(module, "PackedPolynomial");
  py::class_<Polynomial, PackedPolynomial, std::shared_ptr<Polynomial>>(module, "Polynomial")
      .def(py::init<uint16_t, const Buffer<uint32_t>&, const Array<int64_t>&>())
      .def("run", &Polynomial::run, py::arg("coefficients"), in_place("table"), py::arg("first"),
           in_place("tangents"))
      .def("simulate", &Polynomial::simulate)
      .def("filter", &Polynomial::filter, py::arg("coefficients"), in_place("table"),
           py::arg("usable"), in_place("jacobian"))
      .def("predict", &Polynomial::predict, py::arg("coefficients"), py::arg("table"),
           py::arg("windows"), in_place("y"), in_place("jacobian"), py::arg("residual_jacobian"));
}

}  // namespace dpc
