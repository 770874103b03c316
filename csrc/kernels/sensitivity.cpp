#include "kernels/sensitivity.hpp"

#include "simd/denormals.hpp"
#include "simd/vector.hpp"

namespace dpc::DPC_ISA {
namespace {

// One step's data for a group of moves.
template <class T>
struct Step {
  const double* slope;
  const T* drive;  // (drives, kMoves)
  const T* current;
  T* next;
  size_t started;  // the moves after these are still zero
};

// For dense W, vectors run along the units. Two vectors of rows for
// every move fill the registers with sums.
template <class T>
struct DenseLayout {
  static constexpr size_t kMoves = kRegisters == 32 ? 12 : 6;
  static constexpr size_t kWidth = kLanesOf<T>;
  static constexpr size_t kAhead = 8;  // columns of W to prefetch

  template <size_t kVectors, size_t kCount>
  static void advance_rows(const ReservoirView& reservoir, const Step<T>& step, size_t first_row) {
    const size_t padded = reservoir.padded, units = reservoir.units;
    size_t offsets[kVectors];
    DPC_UNROLL
    for (size_t v = 0; v < kVectors; ++v) {
      const size_t row = first_row + v * kWidth, in_panel = row % kPanelRows;
      offsets[v] = (row - in_panel) * units + in_panel;
    }

    Vector<T> sums[kCount][kVectors] = {};
    const T* changes = step.current;
    for (size_t column = 0; column < units; changes += (kMoves - 1) * kWidth) {
      const size_t end = smaller(units, column + kWidth);
      for (; column < end; ++column, ++changes) {
        Vector<T> w[2];
        if constexpr (sizeof(T) == sizeof(double)) {
          __builtin_prefetch(reservoir.dense + offsets[0] + (column + kAhead) * kPanelRows);
          load_twins(reservoir.dense + offsets[0] + column * kPanelRows, w);
        } else {
          DPC_UNROLL
          for (size_t v = 0; v < kVectors; ++v) {
            __builtin_prefetch(reservoir.rounded + offsets[v] + (column + kAhead) * kPanelRows);
            w[v] = load(reservoir.rounded + offsets[v] + column * kPanelRows);
          }
        }
        DPC_UNROLL
        for (size_t move = 0; move < kCount; ++move) {
          const Vector<T> change = broadcast(changes[move * kWidth]);
          DPC_UNROLL
          for (size_t v = 0; v < kVectors; ++v) sums[move][v] += w[v] * change;
        }
      }
    }

    const T gain = T(reservoir.gain), kept = T(1.0 - reservoir.leak);
    DPC_UNROLL
    for (size_t v = 0; v < kVectors; ++v) {
      const size_t row = first_row + v * kWidth;
      DPC_UNROLL
      for (size_t move = 0; move < kCount; ++move) sums[move][v] *= gain;
      for (size_t j = 0; j < reservoir.drives; ++j) {
        const Vector<T> w = load_as<T>(reservoir.drive_weights + j * padded + row);
        DPC_UNROLL
        for (size_t move = 0; move < kCount; ++move)
          sums[move][v] += w * step.drive[j * kMoves + move];
      }
      const Vector<T> slope = load_as<T>(step.slope + row);
      DPC_UNROLL
      for (size_t move = 0; move < kCount; ++move) {
        const size_t at = position(row, move);
        store(step.next + at, kept * load(step.current + at) + slope * sums[move][v]);
      }
    }
  }

  // S is stored one vector of units at a time, every move's in turn, so that the inner loop finds
  // all moves at constant offsets from one pointer.
  static DPC_INLINE size_t position(size_t unit, size_t move) {
    return (unit / kWidth * kMoves + move) * kWidth + unit % kWidth;
  }

  template <size_t kCount = kMoves>
  static void advance(const ReservoirView& reservoir, const Step<T>& step) {
    if constexpr (kCount > 2) {
      if (step.started <= kCount - 2) return advance<kCount - 2>(reservoir, step);
    }
    size_t row = 0;
    for (; row + 2 * kWidth <= reservoir.padded; row += 2 * kWidth) {
      advance_rows<2, kCount>(reservoir, step, row);
    }
    if (row < reservoir.padded) advance_rows<1, kCount>(reservoir, step, row);
  }

  static void read_out(const double* readout, size_t padded, const T* changes, T* result) {
    Vector<T> sums[kMoves] = {};
    for (size_t row = 0; row < padded; row += kWidth) {
      const Vector<T> c = load_as<T>(readout + row);
      DPC_UNROLL
      for (size_t move = 0; move < kMoves; ++move)
        sums[move] += c * load(changes + position(row, move));
    }
    DPC_UNROLL
    for (size_t move = 0; move < kMoves; ++move) result[move] = sum_lanes<T>(sums[move]);
  }
};

// For sparse W, vectors run along the moves and S is (padded, kMoves): one non-zero weight costs
// one aligned multiply-add for the whole group.
template <class T>
struct SparseLayout {
  static constexpr size_t kMoves = kLanesOf<T>;
  static constexpr size_t kRows = kRegisters / 2;

  static const T* strips(const ReservoirView& reservoir) {
    if constexpr (sizeof(T) == sizeof(double)) {
      return reservoir.strips;
    } else {
      return reservoir.rounded;
    }
  }

  static void advance(const ReservoirView reservoir, const Step<T> step) {
    const T gain = T(reservoir.gain), kept = T(1.0 - reservoir.leak);
    for (size_t first = 0; first < reservoir.padded; first += kRows) {
      const size_t panel = first / kPanelRows, in_panel = first % kPanelRows;
      const size_t end = reservoir.first_strip[panel + 1];
      Vector<T> sums[kRows] = {};
      for (size_t strip = reservoir.first_strip[panel]; strip < end; ++strip) {
        const T* weights = strips(reservoir) + strip * kPanelRows + in_panel;
        const T* changes =
            step.current + in_panel * kMoves + reservoir.strip_column[strip] * ptrdiff_t(kMoves);
        DPC_UNROLL
        for (size_t r = 0; r < kRows; ++r) sums[r] += weights[r] * load(changes + r * kMoves);
      }
      DPC_UNROLL
      for (size_t r = 0; r < kRows; ++r) sums[r] *= gain;
      for (size_t j = 0; j < reservoir.drives; ++j) {
        const double* w = reservoir.drive_weights + j * reservoir.padded + first;
        DPC_UNROLL
        for (size_t r = 0; r < kRows; ++r) sums[r] += T(w[r]) * load(step.drive + j * kMoves);
      }
      DPC_UNROLL
      for (size_t r = 0; r < kRows; ++r) {
        const size_t row = first + r;
        store(step.next + row * kMoves,
              kept * load(step.current + row * kMoves) + T(step.slope[row]) * sums[r]);
      }
    }
  }

  static void read_out(const double* readout, size_t padded, const T* changes, T* result) {
    Vector<T> sums[4] = {};
    for (size_t row = 0; row < padded; row += 4) {
      DPC_UNROLL
      for (size_t r = 0; r < 4; ++r)
        sums[r] += T(readout[row + r]) * load(changes + (row + r) * kMoves);
    }
    store(result, (sums[0] + sums[1]) + (sums[2] + sums[3]));
  }
};

template <class T, class Layout>
void propagate_group(const NetworkView& network, const double* slopes, size_t steps,
                     const Moves& moves, size_t first, T* scratch, double* result) {
  constexpr size_t kMoves = Layout::kMoves;
  static_assert(kMoves <= kMostMovesInGroup);
  const ReservoirView& reservoir = network.reservoir;
  const size_t padded = reservoir.padded, inputs = network.inputs, outputs = network.outputs;
  const size_t count = smaller(kMoves, moves.count - first);
  const int64_t *start = moves.start + first, *input = moves.input + first;

  const size_t guard = kMoves * kPanelRows;
  T* current = scratch + guard;
  T* next = current + kMoves * padded + guard;
  T* drive = next + kMoves * padded + guard;
  T* from_state = drive + kMoves * reservoir.drives;  // C S, (outputs, kMoves)
  __builtin_memset(scratch, 0, (from_state + kMoves * outputs - scratch) * sizeof(T));

  size_t started = 0;
  const auto output_change = [&](size_t output, size_t move) {
    if (move >= started) return 0.0;
    return from_state[output * kMoves + move] + network.direct[output * inputs + input[move]];
  };

  for (size_t k = 0; k < steps; ++k) {
    for (; started < count && size_t(start[started]) <= k; ++started) {
      drive[input[started] * kMoves + started] = 1;
    }
    for (size_t j = inputs; j < reservoir.drives; ++j) {
      for (size_t move = 0; move < started; ++move) {
        drive[j * kMoves + move] = T(output_change(j - inputs, move));
      }
    }
    if (started > 0) {
      Layout::advance(reservoir, Step<T>{slopes + k * padded, drive, current, next, started});
      T* const previous = current;
      current = next;
      next = previous;
    }
    for (size_t output = 0; output < outputs; ++output) {
      Layout::read_out(network.readout + output * padded, padded, current,
                       from_state + output * kMoves);
      double* row = result + (k * outputs + output) * moves.count + first;
      for (size_t move = 0; move < count; ++move) row[move] = output_change(output, move);
    }
  }
}

template <class T, class Layout>
void propagate(const NetworkView& network, const double* slopes, size_t steps, const Moves& moves,
               void* scratch, double* result) {
  const FlushDenormals flush;
  for (size_t first = 0; first < moves.count; first += Layout::kMoves) {
    propagate_group<T, Layout>(network, slopes, steps, moves, first, static_cast<T*>(scratch),
                               result);
  }
}

template <class T>
NetworkSensitivity* for_layout_of(const NetworkView& network) {
  return network.reservoir.dense ? propagate<T, DenseLayout<T>> : propagate<T, SparseLayout<T>>;
}

}  // namespace

void sensitivity_in_double(const NetworkView& network, const double* slopes, size_t steps,
                           const Moves& moves, void* scratch, double* result) {
  for_layout_of<double>(network)(network, slopes, steps, moves, scratch, result);
}

void sensitivity_in_float(const NetworkView& network, const double* slopes, size_t steps,
                          const Moves& moves, void* scratch, double* result) {
  for_layout_of<float>(network)(network, slopes, steps, moves, scratch, result);
}

}  // namespace dpc::DPC_ISA
