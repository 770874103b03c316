#include "kernels/narmax/free_run_lanes.hpp"

#include "kernels/narmax/term_sums.hpp"

namespace dpc::DPC_ISA {
namespace {

template <size_t kDegree>
class Lanes {
 public:
  Lanes(const TermSums<kDegree>& sums, const LongRun& run)
      : sums_(sums),
        run_(run),
        height_(sums.p.memory + kRowsInBlock),
        table_(reinterpret_cast<Doubles*>(run.scratch)),
        samples_(table_ + sums.p.width * height_),
        saved_(samples_ + sums.p.width * kRowsInBlock) {}

  bool run() const {
    const size_t width = sums_.p.width, lead = sums_.p.memory * width;
    for (size_t i = 0; i < width * height_; ++i) table_[i] = broadcast(double(i < height_));
    for_history([&](size_t i, Doubles& entry) { entry = broadcast(run_.history[i]); });
    size_t top = 0;
    for (size_t check = 0; check < run_.checkpoints; ++check) {
      if (!advance(top, kRowsInBlock << check)) return false;
      for_history([&](size_t i, Doubles entry) { saved_[check * lead + i] = entry; });
    }
    if (!advance(top, run_.spacing)) return false;

    for_history([&](size_t i, Doubles& entry) {
      const double last = entry[kLanes - 1];
      entry = shift_up<1>(entry, broadcast(run_.history[i]));
      run_.history[i] = last;
    });
    top = 0;
    for (size_t check = 0; check < run_.checkpoints; ++check) {
      if (!advance(top, kRowsInBlock << check)) return false;
      Integers same = ~Integers{};
      for_history([&](size_t i, Doubles entry) { same &= entry == saved_[check * lead + i]; });
      if (all_lanes(same)) return true;
    }
    return false;
  }

 private:
  template <class Visit>
  void for_history(Visit visit) const {
    for (size_t channel = 0; channel < sums_.p.width; ++channel) {
      for (size_t k = 0; k < sums_.p.memory; ++k) {
        visit(k * sums_.p.width + channel, table_[channel * height_ + k]);
      }
    }
  }

  // False if a lane diverged.
  bool advance(size_t& top, size_t end) const {
    const PolynomialView& p = sums_.p;
    while (top < end) {
      const size_t rows = smaller(kRowsInBlock, end - top);
      read_inputs(top, rows);
      add_input_terms(rows);
      p.outputs == 1 ? add_feedback<1>(rows) : add_feedback<0>(rows);
      if (!write_outputs(top, rows)) return false;
      for (Doubles* column = table_ + height_; column < samples_; column += height_) {
        for (size_t k = 0; k < p.memory; ++k) column[k] = column[rows + k];
      }
      top += rows;
    }
    return true;
  }

  DPC_APART void read_inputs(size_t top, size_t rows) const {
    const size_t inputs = sums_.p.first_output - 1, apart = run_.spacing * inputs;
    for (size_t at = 0; at < rows * inputs; at += kLanes) {
      Doubles tile[kLanes];
      DPC_UNROLL
      for (size_t lane = 0; lane < kLanes; ++lane) {
        tile[lane] = load(run_.inputs + top * inputs + lane * apart + at);
      }
      transpose(tile);
      DPC_UNROLL
      for (size_t i = 0; i < kLanes; ++i) samples_[at + i] = tile[i];
    }
    for (size_t i = 0; i < inputs; ++i) {
      const double origin = run_.origins[i],
                   shrink = 1 / run_.origins[inputs + sums_.p.outputs + i];
      Doubles* column = table_ + (1 + i) * height_ + sums_.p.memory;
      for (size_t k = 0; k < rows; ++k) column[k] = (samples_[k * inputs + i] - origin) * shrink;
    }
  }

  DPC_APART void add_input_terms(size_t rows) const {
    const TermSums<kDegree> sums = sums_;
    Doubles *first_row = table_ + sums.p.memory, *y = first_row + sums.p.first_output * height_;
    for (size_t o = 0; o < sums.p.outputs; ++o) {
      for (size_t k = 0; k < rows; k += kRowsAtOnce) {
        sums.template of_inputs<kRowsAtOnce>(first_row + k, o, y + o * height_ + k);
      }
    }
  }

  // kOutputs is 0 where their number is known only at run time.
  template <size_t kOutputs, size_t kSkip = kMostSkipped<kDegree>>
  DPC_APART void add_feedback(size_t rows) const {
    if constexpr (kSkip > 0) {
      if (sums_.p.summands.fed_back_padding < kSkip) return add_feedback<kOutputs, kSkip - 1>(rows);
    }
    const TermSums<kDegree> sums = sums_;
    const size_t outputs = kOutputs ? kOutputs : sums.p.outputs, height = height_;
    Doubles *row = table_ + sums.p.memory, *y = row + sums.p.first_output * height;
    for (size_t k = 0; k < rows; ++k) {
      for (size_t o = 0; o < outputs; ++o) {
        y[o * height + k] = sums.plus_feedback(y[o * height + k], row + k, o, kSkip);
      }
    }
  }

  DPC_APART bool write_outputs(size_t top, size_t rows) const {
    const PolynomialView& p = sums_.p;
    const size_t inputs = p.first_output - 1, outputs = p.outputs, apart = run_.spacing * outputs;
    Integers within = ~Integers{};
    for (size_t o = 0; o < outputs; ++o) {
      const double origin = run_.origins[inputs + o], size = run_.origins[2 * inputs + outputs + o];
      const Doubles* column = table_ + (p.first_output + o) * height_ + p.memory;
      for (size_t k = 0; k < rows; ++k) {
        within &= magnitude(column[k]) <= kDiverged;
        // Rounded twice, as where there is no fused multiply-add.
        samples_[k * outputs + o] = in_register(column[k] * size) + origin;
      }
    }
    for (size_t at = 0; at < rows * outputs; at += kLanes) {
      Doubles tile[kLanes];
      DPC_UNROLL
      for (size_t i = 0; i < kLanes; ++i) tile[i] = samples_[at + i];
      transpose(tile);
      DPC_UNROLL
      for (size_t lane = 0; lane < kLanes; ++lane) {
        store(run_.outputs + top * outputs + lane * apart + at, tile[lane]);
      }
    }
    return all_lanes(within);
  }

  const TermSums<kDegree> sums_;
  const LongRun run_;
  const size_t height_;
  Doubles *const table_, *const samples_, *const saved_;
};

}  // namespace

bool polynomial_long_run(const PolynomialView& p, const LongRun& run) {
  return with_term_sums(p, run.offsets, [&](const auto& sums) { return Lanes(sums, run).run(); });
}

}  // namespace dpc::DPC_ISA
