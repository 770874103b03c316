#include "kernels/neural/sample.hpp"
#include "simd/denormals.hpp"

namespace dpc::DPC_ISA {

extern const RowKernels row_kernels;

namespace {

constexpr size_t kMostUnrolled = 6;  // states
// The first state shows only in the first samples, so JᵀJ takes all of those.
constexpr size_t kWholeSamples = 48;

// result = reach × direct + Σ_j by_state(row, j) × sensitivity[j]. kOrder is 0 for any order.
template <size_t kOrder = kMostUnrolled>
DPC_INLINE void chain(const NeuralSample& sample, size_t row, size_t order, size_t width,
                      const double* reach, const double* direct, const double* sensitivity,
                      double* __restrict result) {
  if constexpr (kOrder > 0) {
    if (order != kOrder)
      return chain<kOrder - 1>(sample, row, order, width, reach, direct, sensitivity, result);
  }
  const size_t n = kOrder ? kOrder : order;
  for (size_t c = 0; c < width; c += kLanes) {
    Doubles sum = load(reach + c) * load(direct + c);
    for (size_t j = 0; j < n; ++j)
      sum += sample.by_state(row, j) * load(sensitivity + j * width + c);
    store(result + c, sum);
  }
}

void accumulate(const NeuralView& net, const double* u, const double* y, size_t steps, double* x,
                double* scratch, double* squares, const NeuralUnknowns& unknowns,
                const NormalEquations& equations) {
  NeuralSample sample(net, scratch);
  const size_t n = net.order, width = unknowns.width, stride = equations.stride;
  double *direct = scratch, *now = direct + width, *next = now + n * width,
         *batch = next + n * width;
  for (size_t i = 0; i < n * width; ++i) now[i] = i % width == i / width;
  size_t waiting = 0, taken = 0;
  uint32_t random = 1;

  for (size_t k = 0; k < steps; ++k, u += net.inputs, y += net.outputs) {
    sample.evaluate(x, u);
    sample.differentiate();
    sample.advance(x);
    for (size_t c = 0; c < width; ++c)
      direct[c] = sample.slope[unknowns.unit[c]] * sample.f[unknowns.feature[c]];

    // One of every `stride` at random: a fixed one could keep step with a test signal.
    const bool is_early = k < kWholeSamples;
    if (!is_early && (k - kWholeSamples) % stride == 0) {
      random = 1664525 * random + 1013904223;
      taken = k + (random >> 16) % stride;
    }
    for (size_t o = 0; o < net.outputs; ++o) {
      if (y[o] != y[o]) continue;
      const double error = y[o] - sample.output(o), weight = equations.weights[o];
      squares[o] += error * error;
      double* row = batch + waiting * width;
      chain(sample, n + o, n, width, unknowns.reach + (n + o) * width, direct, now, row);
      const double pull = weight * weight * error,
                   share = is_early ? weight : weight * __builtin_sqrt(stride);
      for (size_t c = 0; c < width; c += kLanes) {
        const Doubles slopes = load(row + c);
        store(equations.gradient + c, load(equations.gradient + c) + pull * slopes);
        store(row + c, share * slopes);
      }
      waiting += is_early || k == taken;
      if (waiting < kNeuralBatch) continue;
      row_kernels.add_gram(batch, waiting, width, 1, equations.gram);
      waiting = 0;
    }

    for (size_t i = 0; i < n; ++i) sample.jacobian[i * net.padded_rows + i] += 1;
    for (size_t i = 0; i < n; ++i)
      chain(sample, i, n, width, unknowns.reach + i * width, direct, now, next + i * width);
    double* const before = now;
    now = next, next = before;
  }
  row_kernels.add_gram(batch, waiting, width, 1, equations.gram);
}

}  // namespace

void neural_errors(const NeuralView& net, const double* u, const double* y, size_t steps, double* x,
                   double* scratch, double* squares, const NeuralUnknowns* unknowns,
                   const NormalEquations* equations) {
  const FlushDenormals flush;
  if (unknowns) return accumulate(net, u, y, steps, x, scratch, squares, *unknowns, *equations);
  NeuralSample sample(net, scratch);
  for (size_t k = 0; k < steps; ++k, u += net.inputs, y += net.outputs) {
    sample.evaluate(x, u);
    sample.advance(x);
    for (size_t o = 0; o < net.outputs; ++o) {
      const double error = y[o] == y[o] ? y[o] - sample.output(o) : 0;
      squares[o] += error * error;
    }
  }
}

}  // namespace dpc::DPC_ISA
