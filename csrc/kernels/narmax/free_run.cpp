#include "kernels/narmax/free_run.hpp"

#include <algorithm>
#include <memory>

#include "simd/aligned.hpp"

namespace dpc {
namespace {

constexpr size_t kRowsInTable = 256;

// A table of the history and the next rows.
class Window {
 public:
  Window(const PolynomialView& p, const FreeRun& run, size_t rows)
      : p_(p), run_(run), inputs_(p.first_output - 1), table_((p.memory + rows) * p.width) {
    for (size_t i = 0; i < table_.size(); i += p.width) table_[i] = 1;
    for (size_t k = 0; k < p.memory; ++k) {
      double* row = &table_[k * p.width];
      scale(run.rest_inputs, 0, inputs_, row);
      if (run.rest_outputs) {
        std::copy_n(run.rest_outputs, p.outputs, row + p.first_output);
      } else {
        scale(run.outputs, inputs_, p.outputs, row);
      }
    }
  }

  double* data() { return table_.data(); }

  void read(size_t top, size_t rows, bool with_outputs) {
    for (size_t k = top; k < top + rows; ++k) {
      scale(run_.inputs + k * inputs_, 0, inputs_, row(k - top));
      if (with_outputs) scale(run_.outputs + k * p_.outputs, inputs_, p_.outputs, row(k - top));
      std::fill_n(row(k - top) + p_.first_output + p_.outputs, p_.outputs, 0.0);
    }
  }

  void write(size_t top, size_t rows) {
    for (size_t k = 0; k < rows; ++k) {
      for (size_t o = 0, channel = inputs_; o < p_.outputs; ++o, ++channel) {
        run_.outputs[(top + k) * p_.outputs + o] =
            row(k)[1 + channel] * size(channel) + run_.origins[channel];
      }
    }
  }

  void slide(size_t rows) { std::copy_n(data() + rows * p_.width, p_.memory * p_.width, data()); }

 private:
  double* row(size_t k) { return data() + (p_.memory + k) * p_.width; }
  double size(size_t channel) const { return run_.origins[inputs_ + p_.outputs + channel]; }

  void scale(const double* values, size_t first, size_t count, double* row) const {
    for (size_t channel = first; channel < first + count; ++channel) {
      row[1 + channel] =
          (*values++ - run_.origins[channel]) * (1 / size(channel));  // as the lanes round
    }
  }

  const PolynomialView& p_;
  const FreeRun& run_;
  const size_t inputs_;
  std::vector<double> table_;
};

// Returns how many rows after the known ones are done, and moves `history` past them.
size_t run_in_lanes(const KernelTable& kernels, const PolynomialView& p, const FreeRun& run,
                    double* history) {
  const size_t spacing = (run.rows - run.known) / kernels.lanes / kRowsAtOnce * kRowsAtOnce;
  if (!run.lane_offsets || spacing < 2 * std::max(p.memory, kRowsInBlock)) return 0;
  size_t checkpoints = 0;
  while (kRowsInBlock << checkpoints <= spacing) ++checkpoints;
  Aligned<double> scratch(p.width * (2 * kRowsInBlock + (1 + checkpoints) * p.memory) *
                          kernels.lanes);
  std::vector<double> moved(history, history + p.memory * p.width);
  if (!kernels.polynomial_long_run(
          p,
          {spacing, moved.data(), run.inputs + run.known * (p.first_output - 1), run.origins,
           run.outputs + run.known * p.outputs, run.lane_offsets, checkpoints, scratch.data()})) {
    return 0;
  }
  std::copy(moved.begin(), moved.end(), history);
  return kernels.lanes * spacing;
}

}  // namespace

FreeRunOutcome run_free(const KernelTable& kernels, const PolynomialView& p, bool has_noise,
                        const FreeRun& run) {
  const size_t height = std::max({run.known, p.memory, kRowsInTable});
  Window window(p, run, height);
  if (run.known > 0) {
    const size_t rows = p.memory + run.known;
    window.read(0, run.known, true);
    if (has_noise) {
      // Residuals count only where no lag reaches into the made-up history.
      const auto is_real = std::make_unique<bool[]>(rows);
      for (size_t k = 2 * p.memory; k < rows; ++k) is_real[k] = true;
      const size_t end =
          kernels.polynomial_filter(p, window.data(), rows, is_real.get(), {}, nullptr);
      if (end < rows) return {end - p.memory, false};
    }
    window.slide(run.known);
  }

  const size_t done = run_in_lanes(kernels, p, run, window.data());
  for (size_t top = run.known + done; top < run.rows; top += height) {
    const size_t rows = std::min(height, run.rows - top);
    window.read(top, rows, false);
    const size_t end = kernels.polynomial_run(p, window.data(), p.memory + rows, {}, nullptr);
    if (end < p.memory + rows) return {top + end - p.memory, done > 0};
    window.write(top, rows);
    window.slide(rows);
  }
  return {run.rows, done > 0};
}

}  // namespace dpc
