#include "kernels/neural/sample.hpp"
#include "simd/denormals.hpp"

namespace dpc::DPC_ISA {

void neural_run(const NeuralView& net, const double* u, size_t steps, double* x, double* scratch,
                double* y, double* states) {
  const FlushDenormals flush;
  NeuralSample sample(net, scratch);
  for (size_t k = 0; k < steps; ++k, u += net.inputs) {
    for (size_t i = 0; states && i < net.order; ++i) *states++ = x[i];
    sample.evaluate(x, u);
    for (size_t o = 0; o < net.outputs; ++o) *y++ = sample.output(o);
    sample.advance(x);
  }
}

void neural_filter(const NeuralView& net, const double* u, const double* y, size_t steps, double* x,
                   double* scratch, const double* first_variance, const double* step_variance,
                   const double* output_variance, double* states) {
  const FlushDenormals flush;
  NeuralSample sample(net, scratch);
  const size_t n = net.order;
  double *p = scratch, *product = p + n * n, *gain = product + n * n;
  for (size_t i = 0; i < n * n; ++i) p[i] = i % (n + 1) ? 0 : first_variance[i / n];

  for (size_t k = 0; k < steps; ++k, u += net.inputs, y += net.outputs, states += n) {
    for (size_t i = 0; i < n; ++i) states[i] = x[i];
    sample.evaluate(x, u);
    sample.differentiate();
    for (size_t o = 0; o < net.outputs; ++o) {
      if (y[o] != y[o]) continue;
      double error = y[o] - sample.output(o), variance = output_variance[o];
      for (size_t i = 0; i < n; ++i) {
        gain[i] = 0;
        for (size_t j = 0; j < n; ++j) gain[i] += p[i * n + j] * sample.by_state(n + o, j);
        variance += sample.by_state(n + o, i) * gain[i];
        error -= sample.by_state(n + o, i) * (x[i] - states[i]);
      }
      for (size_t i = 0; i < n; ++i) {
        x[i] += gain[i] * error / variance;
        for (size_t j = 0; j < n; ++j) p[i * n + j] -= gain[i] * gain[j] / variance;
      }
    }

    sample.evaluate(x, u);
    sample.differentiate();
    sample.advance(x);
    for (size_t i = 0; i < n; ++i) {
      for (size_t j = 0; j < n; ++j) {
        double sum = p[i * n + j];
        for (size_t l = 0; l < n; ++l) sum += sample.by_state(i, l) * p[l * n + j];
        product[i * n + j] = sum;
      }
    }
    for (size_t i = 0; i < n; ++i) {
      for (size_t j = 0; j <= i; ++j) {
        double sum = product[i * n + j] + (i == j) * step_variance[i];
        for (size_t l = 0; l < n; ++l) sum += product[i * n + l] * sample.by_state(j, l);
        p[i * n + j] = p[j * n + i] = sum;
      }
    }
  }
}

}  // namespace dpc::DPC_ISA
