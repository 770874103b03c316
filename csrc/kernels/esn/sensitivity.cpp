#include "kernels/esn/sensitivity.hpp"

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

// Vectors run along the units. Two vectors of rows for every move fill the registers with sums.
constexpr size_t kMoves = kRegisters == 32 ? 12 : 6;

template <class T>
struct Dense {
  static constexpr size_t kWidth = kLanesOf<T>, kMostVectors = 2;
  static constexpr size_t kAhead = 8;  // columns of W to prefetch

  static DPC_INLINE size_t room(size_t padded) { return padded; }

  // S is stored one vector of units at a time, every move's in turn, so that the inner loop finds
  // all moves at constant offsets from one pointer.
  static DPC_INLINE size_t position(size_t, size_t unit, size_t move) {
    return (unit / kWidth * kMoves + move) * kWidth + unit % kWidth;
  }

  template <size_t kVectors, size_t kCount>
  static DPC_INLINE void multiply(const ReservoirView& reservoir, const T* changes,
                                  size_t first_row, Vector<T> (&sums)[kCount][kVectors]) {
    const size_t units = reservoir.units;
    size_t offsets[kVectors];
    DPC_UNROLL
    for (size_t v = 0; v < kVectors; ++v) {
      const size_t row = first_row + v * kWidth, in_panel = row % kPanelRows;
      offsets[v] = (row - in_panel) * units + in_panel;
    }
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
  }
};

// kRoom units for each move, or with 0 as many as there are.
template <class T, size_t kRoom = 0>
struct Sparse {
  static constexpr size_t kWidth = kLanesOf<T>, kMostVectors = kWidth < kPanelRows ? 2 : 1;

  static DPC_INLINE size_t room(size_t padded) { return kRoom ? kRoom : padded; }

  // A strip meets consecutive units, so each move's lie in a row, with zeros between the rows.
  static DPC_INLINE size_t position(size_t padded, size_t unit, size_t move) {
    return move * (room(padded) + kPanelRows) + unit;
  }

  template <size_t kVectors, size_t kCount>
  static DPC_INLINE void multiply(const ReservoirView& reservoir, const T* changes,
                                  size_t first_row, Vector<T> (&sums)[kCount][kVectors]) {
    const size_t panel = first_row / kPanelRows, in_panel = first_row % kPanelRows;
    const size_t end = reservoir.first_strip[panel + 1];
    const T* strips;
    if constexpr (sizeof(T) == sizeof(double)) {
      strips = reservoir.strips;
    } else {
      strips = reservoir.rounded;
    }
    for (size_t strip = reservoir.first_strip[panel]; strip < end; ++strip) {
      const T* met = changes + in_panel + reservoir.strip_column[strip];
      DPC_UNROLL
      for (size_t v = 0; v < kVectors; ++v) {
        const Vector<T> w = load(strips + strip * kPanelRows + in_panel + v * kWidth);
        DPC_UNROLL
        for (size_t move = 0; move < kCount; ++move) {
          sums[move][v] += w * load(met + position(reservoir.padded, v * kWidth, move));
        }
      }
    }
  }
};

template <class Layout, size_t kVectors, size_t kCount, class T>
void advance_rows(const ReservoirView& reservoir, const Step<T>& step, size_t first_row) {
  const size_t padded = reservoir.padded;
  Vector<T> sums[kCount][kVectors] = {};
  Layout::multiply(reservoir, step.current, first_row, sums);

  const T gain = T(reservoir.gain), kept = T(1.0 - reservoir.leak);
  DPC_UNROLL
  for (size_t v = 0; v < kVectors; ++v) {
    const size_t row = first_row + v * Layout::kWidth;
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
      const size_t at = Layout::position(padded, row, move);
      store(step.next + at, kept * load(step.current + at) + slope * sums[move][v]);
    }
  }
}

template <class Layout, size_t kCount = kMoves, class T>
void advance(const ReservoirView& reservoir, const Step<T>& step) {
  if constexpr (kCount > 2) {
    if (step.started <= kCount - 2) return advance<Layout, kCount - 2>(reservoir, step);
  }
  constexpr size_t kRows = Layout::kMostVectors * Layout::kWidth;
  size_t row = 0;
  for (; row + kRows <= reservoir.padded; row += kRows) {
    advance_rows<Layout, Layout::kMostVectors, kCount>(reservoir, step, row);
  }
  if constexpr (kRows > kPanelRows) {
    if (row < reservoir.padded) advance_rows<Layout, 1, kCount>(reservoir, step, row);
  }
}

template <class Layout, class T>
void read_out(const double* readout, size_t padded, const T* changes, T* result) {
  Vector<T> sums[kMoves] = {};
  for (size_t row = 0; row < padded; row += Layout::kWidth) {
    const Vector<T> c = load_as<T>(readout + row);
    DPC_UNROLL
    for (size_t move = 0; move < kMoves; ++move) {
      sums[move] += c * load(changes + Layout::position(padded, row, move));
    }
  }
  DPC_UNROLL
  for (size_t move = 0; move < kMoves; ++move) result[move] = sum_lanes<T>(sums[move]);
}

template <class T, class Layout>
void propagate_group(const NetworkView& network, const double* slopes, size_t steps,
                     const Moves& moves, size_t first, T* scratch, double* result) {
  static_assert(kMoves <= kMostMovesInGroup);
  const ReservoirView& reservoir = network.reservoir;
  const size_t padded = reservoir.padded, inputs = network.inputs, outputs = network.outputs;
  const size_t count = smaller(kMoves, moves.count - first);
  const int64_t *start = moves.start + first, *input = moves.input + first;

  const size_t guard = kMoves * kPanelRows;
  T* current = scratch + guard;
  T* next = current + kMoves * Layout::room(padded) + guard;
  T* drive = next + kMoves * Layout::room(padded) + guard;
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
      advance<Layout>(reservoir, Step<T>{slopes + k * padded, drive, current, next, started});
      T* const previous = current;
      current = next;
      next = previous;
    }
    for (size_t output = 0; output < outputs; ++output) {
      read_out<Layout>(network.readout + output * padded, padded, current,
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
  for (size_t first = 0; first < moves.count; first += kMoves) {
    propagate_group<T, Layout>(network, slopes, steps, moves, first, static_cast<T*>(scratch),
                               result);
  }
}

template <class T>
NetworkSensitivity* for_layout_of(const NetworkView& network) {
  if (network.reservoir.dense) return propagate<T, Dense<T>>;
  if constexpr (sizeof(T) == sizeof(float)) {
    // Constant offsets save an operation in each multiply-add. The scratch, which is counted in
    // doubles, holds twice the units in floats.
    constexpr size_t kUsualRoom = 304;
    const size_t padded = network.reservoir.padded;
    if (padded <= kUsualRoom && 2 * padded >= kUsualRoom)
      return propagate<T, Sparse<T, kUsualRoom>>;
  }
  return propagate<T, Sparse<T>>;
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
