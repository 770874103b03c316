#include "kernels/stepping/neural_model.hpp"

#include <utility>

#include "simd/denormals.hpp"

namespace dpc {

// The next step replaces the last input before it uses it, so a filter need not see that.
NeuralModel::NeuralModel(const RowKernels& kernels, Matrix v, Matrix m_x, Matrix m_y,
                         Buffer<double> means, Buffer<double> deviations)
    : Model(means.size() - m_y->rows, m_y->rows, false, v->columns - 1, first_entries(m_x->rows)),
      kernels_(kernels),
      v_(std::move(v)),
      m_x_(std::move(m_x)),
      m_y_(std::move(m_y)),
      means_(std::move(means)),
      deviations_(std::move(deviations)),
      n_(m_x_->rows),
      z_(v_->columns),
      f_(z_ + padded(v_->rows)),
      sums_(padded(std::max(n_, outputs))) {
  f_[z_ - 1] = 1;
}

void NeuralModel::reserve(size_t, size_t moves, size_t directions) {
  grow(changes_, (m_x_->columns + n_ + outputs) * padded(std::max(moves, directions)));
}

// The units from z, and their directions from its.
void NeuralModel::activate(size_t width) {
  double* units = f_.data() + z_;
  std::fill(f_.begin() + z_, f_.end(), 0.0);
  v_->add_product(f_.data(), units);
  kernels_.apply_tanh(units, f_.size() - z_);
  for (size_t i = 0; width && i < v_->rows; ++i) {
    double* row = &changes_[(z_ + i) * width];
    const double slope = 1 - units[i] * units[i];
    v_->row_times(i, changes_.data(), width, row);
    for (size_t c = 0; c < width; ++c) row[c] *= slope;
  }
}

bool NeuralModel::read_out(double* y) {
  m_y_->add_product(f_.data(), sums_.data());
  for (size_t o = 0; o < outputs; ++o)
    y[o] = std::exchange(sums_[o], 0) * deviations_[inputs + o] + means_[inputs + o];
  return is_bounded(y, outputs);
}

bool NeuralModel::output(double* y) {
  std::copy(state.begin(), state.end(), f_.begin());
  activate(0);
  return read_out(y);
}

bool NeuralModel::take_step(const double* u, double* y, size_t width) {
  for (size_t i = 0; i < inputs; ++i) f_[n_ + i] = (u[i] - means_[i]) / deviations_[i];
  activate(width);
  m_x_->add_product(f_.data(), sums_.data());
  for (size_t i = 0; i < n_; ++i) f_[i] += std::exchange(sums_[i], 0);
  double* steps = changes_.data() + m_x_->columns * width;
  for (size_t i = 0; width && i < n_; ++i)
    m_x_->row_times(i, changes_.data(), width, steps + i * width);
  for (size_t at = 0; at < n_ * width; ++at) changes_[at] += steps[at];

  activate(width);
  for (size_t o = 0; width && o < outputs; ++o) {
    double* row = steps + (n_ + o) * width;
    m_y_->row_times(o, changes_.data(), width, row);
    for (size_t c = 0; c < width; ++c) row[c] *= deviations_[inputs + o];
  }
  return read_out(y) && is_bounded(f_.data(), n_);
}

bool NeuralModel::advance(const double* u, double* y, const Directions* d) {
  const DPC_ISA::FlushDenormals flush;
  const size_t width = d ? padded(d->count) : 0;
  std::copy(state.begin(), state.end(), f_.begin());
  std::fill_n(changes_.begin(), z_ * width, 0.0);
  for (size_t c = 0; c < width; ++c) {
    for (size_t i = 0; i < n_; ++i) changes_[i * width + c] = d->states[i * d->stride + c];
    for (size_t i = 0; i < inputs; ++i)
      changes_[(n_ + i) * width + c] = d->inputs[i * d->stride + c] / deviations_[i];
  }
  if (!take_step(u, y, width)) return false;
  std::copy_n(f_.begin(), state.size(), state.begin());
  for (size_t i = 0; width && i < n_; ++i)
    std::copy_n(&changes_[i * width], width, d->states + i * d->stride);
  for (size_t o = 0; width && o < outputs; ++o)
    std::copy_n(&changes_[(m_x_->columns + n_ + o) * width], width, d->outputs + o * d->stride);
  return true;
}

size_t NeuralModel::roll_out(const double* plan, size_t horizon, const Moves& moves, bool,
                             double* y, double* sensitivity) {
  const DPC_ISA::FlushDenormals flush;
  const size_t width = padded(moves.count);
  std::copy(state.begin(), state.end(), f_.begin());
  std::fill_n(changes_.begin(), z_ * width, 0.0);
  for (size_t k = 0, move = 0; k < horizon; ++k, plan += inputs, y += outputs) {
    for (; move < moves.count && size_t(moves.start[move]) <= k; ++move)
      changes_[(n_ + moves.input[move]) * width + move] = 1 / deviations_[moves.input[move]];
    if (!take_step(plan, y, width)) return k;
    for (size_t o = 0; width && o < outputs; ++o) {
      sensitivity =
          std::copy_n(&changes_[(m_x_->columns + n_ + o) * width], moves.count, sensitivity);
    }
  }
  return horizon;
}

}  // namespace dpc
