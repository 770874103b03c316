#include "kernels/esn/reservoir.hpp"

#include "simd/denormals.hpp"
#include "simd/tanh.hpp"
#include "simd/vector.hpp"

namespace dpc::DPC_ISA {
namespace {

constexpr size_t kPanelVectors = kPanelRows / kLanes;
// As many independent sums as leave registers for the weights.
constexpr size_t kSumsAtOnce = kRegisters * 5 / 8;

// For each of kStates states, which lie `stride` apart, as their products do.
template <size_t kStates, size_t kPanels>
void multiply_dense_panels(const uint32_t* weights, size_t units, size_t panels,
                           const double* state, double* product, size_t stride) {
  if constexpr (kPanels > 1) {
    if (panels < kPanels) {
      return multiply_dense_panels<kStates, kPanels - 1>(weights, units, panels, state, product,
                                                         stride);
    }
  }
  Doubles sums[kStates][kPanels * kPanelVectors] = {};
  for (size_t column = 0; column < units; ++column, weights += kPanelRows) {
    Doubles activation[kStates];
    DPC_UNROLL
    for (size_t s = 0; s < kStates; ++s) activation[s] = broadcast(state[s * stride + column]);
    DPC_UNROLL
    for (size_t v = 0; v < kPanels * kPanelVectors; v += 2) {
      const uint32_t* panel = weights + v / kPanelVectors * units * kPanelRows;
      Doubles pair[2];
      load_twins(panel + v % kPanelVectors * kLanes, pair);
      DPC_UNROLL
      for (size_t s = 0; s < kStates; ++s) {
        sums[s][v] += pair[0] * activation[s];
        sums[s][v + 1] += pair[1] * activation[s];
      }
    }
  }
  DPC_UNROLL
  for (size_t s = 0; s < kStates; ++s) {
    DPC_UNROLL
    for (size_t v = 0; v < kPanels * kPanelVectors; ++v)
      store(product + s * stride + v * kLanes, sums[s][v]);
  }
}

template <size_t kStates>
void multiply_dense(const ReservoirView& reservoir, const double* state, double* product,
                    size_t stride) {
  constexpr size_t kFitting = kSumsAtOnce / (kStates * kPanelVectors),
                   kPanels = kFitting ? kFitting : 1;
  for (size_t row = 0; row < reservoir.padded; row += kPanels * kPanelRows) {
    multiply_dense_panels<kStates, kPanels>(reservoir.dense + row * reservoir.units,
                                            reservoir.units, (reservoir.padded - row) / kPanelRows,
                                            state, product + row, stride);
  }
}

void multiply_sparse(const ReservoirView& reservoir, const double* state, double* product) {
  const double* weights = reservoir.strips;
  const int32_t* column = reservoir.strip_column;
  for (size_t panel = 0; panel < reservoir.padded / kPanelRows; ++panel, product += kPanelRows) {
    const int32_t* const end = reservoir.strip_column + reservoir.first_strip[panel + 1];
    Doubles sums[kPanelVectors] = {};
    for (; column < end; ++column, weights += kPanelRows) {
      DPC_UNROLL
      for (size_t v = 0; v < kPanelVectors; ++v) {
        sums[v] += load(weights + v * kLanes) * load(state + *column + v * kLanes);
      }
    }
    DPC_UNROLL
    for (size_t v = 0; v < kPanelVectors; ++v) store(product + v * kLanes, sums[v]);
  }
}

// From the product W a in `net` to the next state.
DPC_INLINE void activate(const ReservoirView reservoir, const double* drive, double* state,
                         double* net, double* slope) {
  for (size_t i = 0; i < reservoir.padded; i += kLanes) {
    Doubles sum = reservoir.gain * load(net + i) + load(reservoir.bias + i);
    for (size_t j = 0; j < reservoir.drives; ++j) {
      sum += drive[j] * load(reservoir.drive_weights + j * reservoir.padded + i);
    }
    store(net + i, sum);
  }
  // tanh is one long chain of dependent operations, so a panel's vectors go through it together.
  for (size_t row = 0; row < reservoir.padded; row += kPanelRows) {
    Doubles t[kPanelVectors];
    DPC_UNROLL
    for (size_t v = 0; v < kPanelVectors; ++v) t[v] = tanh(load(net + row + v * kLanes));
    DPC_UNROLL
    for (size_t v = 0; v < kPanelVectors; ++v) {
      const size_t i = row + v * kLanes;
      store(state + i, (1.0 - reservoir.leak) * load(state + i) + reservoir.leak * t[v]);
      if (slope) store(slope + i, reservoir.leak * (1.0 - t[v] * t[v]));
    }
  }
}

void advance(const ReservoirView& reservoir, const double* drive, double* state, double* net,
             double* slope) {
  reservoir.dense ? multiply_dense<1>(reservoir, state, net, 0)
                  : multiply_sparse(reservoir, state, net);
  activate(reservoir, drive, state, net, slope);
}

void read_out(const NetworkView& network, const double* state, const double* u, double* y) {
  const size_t padded = network.reservoir.padded;
  for (size_t output = 0; output < network.outputs; ++output) {
    double sum = network.intercept[output] + dot(network.readout + output * padded, state, padded);
    for (size_t j = 0; j < network.inputs; ++j) {
      sum += network.direct[output * network.inputs + j] * u[j];
    }
    y[output] = sum;
  }
}

}  // namespace

void reservoir_run(const ReservoirView& reservoir, const double* drive, size_t steps, double* state,
                   double* scratch, double* states) {
  const FlushDenormals flush;
  for (size_t k = 0; k < steps; ++k) {
    advance(reservoir, drive + k * reservoir.drives, state, scratch, nullptr);
    if (states) {
      __builtin_memcpy(states + k * reservoir.units, state, reservoir.units * sizeof(double));
    }
  }
}

void reservoir_pair_step(const ReservoirView& reservoir, const double* drives, double* states,
                         double* scratch, size_t stride) {
  const FlushDenormals flush;
  if (reservoir.dense) multiply_dense<2>(reservoir, states, scratch, stride);
  for (size_t s = 0; s < 2; ++s, drives += reservoir.drives, states += stride, scratch += stride) {
    // Sparse weights stay in the cache from one state to the next.
    if (!reservoir.dense) multiply_sparse(reservoir, states, scratch);
    activate(reservoir, drives, states, scratch, nullptr);
  }
}

void network_run(const NetworkView& network, const double* u, size_t steps, double* state,
                 double* scratch, double* y, double* slopes) {
  const FlushDenormals flush;
  const ReservoirView& reservoir = network.reservoir;
  double* drive = scratch + reservoir.padded;
  for (size_t k = 0; k < steps; ++k, u += network.inputs, y += network.outputs) {
    for (size_t j = 0; j < network.inputs; ++j) drive[j] = u[j];
    if (reservoir.drives > network.inputs) read_out(network, state, u, drive + network.inputs);
    advance(reservoir, drive, state, scratch, slopes ? slopes + k * reservoir.padded : nullptr);
    read_out(network, state, u, y);
  }
}

}  // namespace dpc::DPC_ISA
