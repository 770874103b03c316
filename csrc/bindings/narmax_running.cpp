#include <pybind11/stl.h>

#include <map>
#include <numeric>

#include "bindings/arrays.hpp"
#include "kernels/narmax/free_run.hpp"
#include "simd/dispatch.hpp"

namespace dpc {
namespace {

using MaybeArray = std::optional<Array<>>;

// The terms of a model, without their coefficients. It keeps no state, so threads can share one.
// Each call returns the row at which it diverged, or -1.
class Polynomial {
 public:
  // `factors` is (terms, degree, 2): a channel and a lag. The terms come an output after another.
  Polynomial(uint16_t inputs, const std::vector<uint32_t>& term_counts,
             const Array<int64_t>& factors)
      : first_output_(1 + inputs),
        outputs_(term_counts.size()),
        width_(first_output_ + 2 * outputs_),
        degree_(length(factors, 1)) {
    for (size_t count : term_counts) first_term_.push_back(first_term_.back() + count);
    require(degree_ > 0 && outputs_ > 0, "the model is empty");
    const int64_t* factor = reading(factors, {terms(), degree_, 2});
    for (size_t count : term_counts) {
      std::map<int32_t, uint32_t> link_at;
      for (size_t i = 0; i < count * degree_; ++i, factor += 2) {
        const size_t channel = factor[0], lag = factor[1];
        require(channel < width_ && lag < INT32_MAX / width_ - kRowsInBlock &&
                    (lag > 0 || channel < first_output_),
                "a term has a factor that does not exist");
        memory_ = std::max(memory_, lag);
        offsets_.push_back(int32_t(channel) - int32_t(lag * width_));
        const auto [link, is_new] = link_at.emplace(offsets_.back(), links_.size());
        if (is_new) links_.push_back({uint32_t(channel), uint32_t(lag)});
        link_of_factor_.push_back(link->second);
      }
      first_link_.push_back(links_.size());
    }
    order_summands();
  }

  // The free run from row `first` on, in place. `tangents` is (rows, channels, directions).
  ptrdiff_t run(const Array<>& coefficients, Array<>& table, size_t first,
                MaybeArray tangents) const {
    const size_t rows = length(table), directions = tangents ? length(*tangents, 2) : 0;
    require(memory_ <= first && first <= rows, "the run starts before its history");
    std::vector<double> scratch;
    const size_t skipped = first - memory_;
    double* values = writing(table, {rows, width_}) + skipped * width_;
    double* seeds =
        directions ? writing(*tangents, {rows, width_, directions}) + skipped * width_ * directions
                   : nullptr;
    const PolynomialView model = view(coefficients, scratch);
    ReleaseIfLong release(rows - first);
    return outcome(
        skipped + kernels_.polynomial_run(model, values, rows - skipped,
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
    std::vector<double> scratch;
    const PolynomialView model = view(coefficients, scratch);
    FreeRunOutcome found;
    {
      ReleaseIfLong release(rows);
      found = run_free(kernels_, model, has_noise_, run);
    }
    return py::make_tuple(y, outcome(found.end, rows), found.in_lanes);
  }

  // Fills the residuals and the missing outputs in place. `jacobian` is (rows, outputs, terms).
  ptrdiff_t filter(const Array<>& coefficients, Array<>& table, const Array<bool>& usable,
                   MaybeArray jacobian) const {
    const size_t rows = length(table);
    require(memory_ <= rows, "the table is shorter than the history");
    std::vector<double> scratch, ring;
    double* values = writing(table, {rows, width_});
    const bool* counts = reading(usable, {rows});
    double* derivatives = jacobian ? writing(*jacobian, {rows, outputs_, terms()}) : nullptr;
    if (derivatives) derivatives = std::fill_n(derivatives, memory_ * outputs_ * terms(), 0.0);
    const PolynomialView model = view(coefficients, scratch);
    const Tangents tangents = by_coefficients(ring, bool(jacobian));
    ReleaseIfLong release(rows);
    return outcome(kernels_.polynomial_filter(model, values, rows, counts, tangents, derivatives),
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
    std::vector<double> scratch, ring, local((memory_ + longest) * width_);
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
      const size_t end =
          kernels_.polynomial_run(model, local.data(), height, tangents, derivatives);
      if (end < height) return top + end;
      for (size_t k = memory_; k < height; ++k) {
        for (size_t o = 0; o < outputs_; ++o) *result++ = local[k * width_ + first_output_ + o];
      }
      if (derivatives) derivatives += (height - memory_) * row_terms;
    }
    return -1;
  }

 private:
  size_t terms() const { return first_term_.back(); }
  static ptrdiff_t outcome(size_t end, size_t rows) { return end < rows ? ptrdiff_t(end) : -1; }

  void order_summands() {
    const auto factor = [&](size_t i) { return links_[link_of_factor_[i]]; };
    const auto is_one = [&](size_t i) { return factor(i).channel == 0; };
    std::vector<size_t> factors(terms() * degree_), padding(terms());
    std::iota(factors.begin(), factors.end(), 0);
    for (size_t term = 0; term < terms(); ++term) {
      size_t* first = &factors[term * degree_];
      const size_t ones = std::stable_partition(first, first + degree_, is_one) - first;
      padding[term] = std::min(ones, degree_ - 1);
    }
    fed_back_padding_ = degree_ - 1;
    for (size_t o = 0; o < outputs_; ++o) {
      std::vector<size_t> fed_back;
      for (size_t term = first_term_[o]; term < first_term_[o + 1]; ++term) {
        size_t last_channel = 0;
        for (size_t f = 0; f < degree_; ++f)
          last_channel = std::max<size_t>(last_channel, factor(term * degree_ + f).channel);
        has_noise_ |= last_channel >= first_output_ + outputs_;
        (last_channel < first_output_ ? order_ : fed_back).push_back(term);
      }
      std::stable_sort(order_.begin() + first_term_[o], order_.end(),
                       [&](size_t a, size_t b) { return padding[a] > padding[b]; });
      for (size_t term : fed_back) fed_back_padding_ = std::min(fed_back_padding_, padding[term]);
      first_fed_back_.push_back(order_.size());
      order_.insert(order_.end(), fed_back.rbegin(), fed_back.rend());
    }
    for (size_t term : order_) {
      padding_.push_back(padding[term]);
      for (size_t f = 0; f < degree_; ++f) {
        const size_t i = factors[term * degree_ + f];
        summand_offsets_.push_back(offsets_[i]);
        lane_offsets_.push_back(factor(i).channel * (memory_ + kRowsInBlock) - factor(i).lag);
      }
    }
  }

  PolynomialView view(const Array<>& coefficients, std::vector<double>& scratch) const {
    const double* given = reading(coefficients, {terms()});
    scratch.resize(terms() + links_.size());
    for (size_t i = 0; i < terms(); ++i) scratch[i] = given[order_[i]];
    return {width_,
            first_output_,
            outputs_,
            degree_,
            memory_,
            given,
            first_term_.data(),
            offsets_.data(),
            first_link_.data(),
            links_.data(),
            link_of_factor_.data(),
            scratch.data() + terms(),
            {scratch.data(), summand_offsets_.data(), first_fed_back_.data(), padding_.data(),
             fed_back_padding_}};
  }

  Tangents by_coefficients(std::vector<double>& ring, bool wanted) const {
    size_t rows = 1;
    while (rows <= memory_) rows *= 2;
    ring.resize(wanted * rows * width_ * terms());
    return {ring.empty() ? nullptr : ring.data(), terms(), rows - 1, true};
  }

  const KernelTable& kernels_ = active_kernels();
  size_t first_output_, outputs_, width_, degree_, memory_ = 0, fed_back_padding_;
  std::vector<size_t> first_term_{0}, first_link_{0}, order_, first_fed_back_, padding_;
  std::vector<int32_t> offsets_, summand_offsets_, lane_offsets_;
  bool has_noise_ = false;
  std::vector<Lagged> links_;
  std::vector<uint32_t> link_of_factor_;
};

}  // namespace

void bind_narmax_running(py::module_& module) {
  const auto in_place = [](const char* name) { return py::arg(name).noconvert(); };
  py::class_<Polynomial>(module, "Polynomial")
      .def(py::init<uint16_t, const std::vector<uint32_t>&, const Array<int64_t>&>())
      .def("run", &Polynomial::run, py::arg("coefficients"), in_place("table"), py::arg("first"),
           in_place("tangents"))
      .def("simulate", &Polynomial::simulate)
      .def("filter", &Polynomial::filter, py::arg("coefficients"), in_place("table"),
           py::arg("usable"), in_place("jacobian"))
      .def("predict", &Polynomial::predict, py::arg("coefficients"), py::arg("table"),
           py::arg("windows"), in_place("y"), in_place("jacobian"), py::arg("residual_jacobian"));
}

}  // namespace dpc
