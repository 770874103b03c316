#include "bindings/arrays.hpp"
#include "kernels/narmax/ols_panels.hpp"
#include "simd/aligned.hpp"
#include "simd/dispatch.hpp"

namespace dpc {
namespace {

// The channels of a (rows, channels) table, each contiguous, with zeros before and after.
class Channels {
 public:
  Channels(const double* table, size_t rows, size_t count, size_t lead, size_t padded_rows)
      : lead_(round_up(lead, 8)), stride_(lead_ + padded_rows + 8), values_(count * stride_) {
    for (size_t first = 0; first < rows; first += 64) {
      for (size_t channel = 0; channel < count; ++channel) {
        for (size_t k = first; k < std::min(rows, first + 64); ++k) {
          values_[channel * stride_ + lead_ + k] = table[k * count + channel];
        }
      }
    }
  }

  const double* lagged(size_t channel, size_t lag) const {
    return values_.data() + channel * stride_ + lead_ - lag;
  }

 private:
  size_t lead_, stride_;
  Aligned<double> values_;
};

// Memory with arbitrary contents. A search selects hundreds of times, and the system is slow to
// hand out fresh pages, so the thread keeps a small buffer for its next one.
class Scratch {
 public:
  explicit Scratch(size_t count) {
    thread_local Aligned<double> kept;
    Aligned<double>& memory = count <= kMostKept ? kept : own_;
    if (memory.size() < count) memory = Aligned<double>(count);
    data = memory.data();
  }

  double* data;

 private:
  static constexpr size_t kMostKept = 1 << 19;
  Aligned<double> own_;
};

// Each of `variables` is a channel of `table` and a lag; each of `candidates` lists variables.
py::tuple select_terms(const Array<>& table, const Array<>& target, const Array<bool>& used,
                       const Array<int64_t>& variables, const Array<int64_t>& candidates,
                       size_t most_terms, size_t n_forced, double dependence, double least_err) {
  const KernelTable& kernels = active_kernels();
  const size_t rows = length(table), width = length(table, 1);
  const size_t n_variables = length(variables), count = length(candidates),
               degree = length(candidates, 1);
  const size_t padded = round_up(rows, kOlsBlock);
  require(degree > 0 && n_forced <= count, "the candidates are empty");

  const int64_t* pairs = reading(variables, {n_variables, 2});
  size_t longest_lag = 0;
  for (size_t v = 0; v < n_variables; ++v) {
    require(size_t(pairs[2 * v]) < width && size_t(pairs[2 * v + 1]) <= rows, "no such variable");
    longest_lag = std::max<size_t>(longest_lag, pairs[2 * v + 1]);
  }
  const Channels channels(reading(table, {rows, width}), rows, width, longest_lag, padded);
  std::vector<const double*> columns(n_variables);
  for (size_t v = 0; v < n_variables; ++v)
    columns[v] = channels.lagged(pairs[2 * v], pairs[2 * v + 1]);

  const int64_t* listed = reading(candidates, {count, degree});
  require(std::all_of(listed, listed + count * degree, [&](size_t v) { return v < n_variables; }),
          "no such variable");
  const std::vector<uint32_t> factors(listed, listed + count * degree);
  const OlsPanels plan(factors, degree, widest_panel(kernels.lanes));

  const double* values = reading(target, {rows});
  const bool* is_used = reading(used, {rows});
  Aligned<double> mask(padded), residual(padded);
  std::vector<size_t> pivots;
  for (size_t k = 0; k < rows; ++k) {
    if (!is_used[k]) continue;
    mask[k] = 1, residual[k] = values[k];
    if (pivots.size() < std::min(most_terms, count)) pivots.push_back(k);
  }

  const size_t most = pivots.size();
  Aligned<double> heads(most + 1), block(degree > 1 ? (n_variables + kPanelStems) * kOlsBlock : 0),
      sums(plan.n_slots * kernels.lanes);
  std::vector<OlsScore> scores(count);
  Array<int64_t> chosen(most);
  Array<> triangle({most, most}), projections(most), unexplained(most + 1);
  std::fill_n(triangle.mutable_data(), most * most, 0.0);
  const OlsResult result{chosen.mutable_data(), triangle.mutable_data(), projections.mutable_data(),
                         unexplained.mutable_data()};
  const Scratch columns_held((1 + most) * padded);
  size_t taken;
  {
    ReleaseIfLong release(rows);
    taken = kernels.select_terms(
        {padded, n_variables, count, degree, columns.data(), factors.data(), mask.data(),
         plan.panels.size(), plan.n_slots, plan.panels.data(), plan.stems.data(),
         plan.slots.data()},
        {most, n_forced, dependence, least_err},
        {pivots.data(), residual.data(), columns_held.data + padded, columns_held.data,
         heads.data(), block.data(), sums.data(), scores.data()},
        result);
  }
  return py::make_tuple(taken, chosen, triangle, projections, unexplained);
}

}  // namespace

void bind_narmax_selection(py::module_& module) { module.def("select_terms", &select_terms); }

}  // namespace dpc
