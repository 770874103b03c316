#include "kernels/predictive/factors.hpp"

#include "kernels/dense_algebra.hpp"

namespace dpc {
namespace {

constexpr double kDependent = 1e-20;  // of a row's squared length
constexpr double kLeastLeft = 1e-6;   // of the curvature along a row, when stiffness is taken off

}  // namespace

Factors::Factors(const RowKernels& kernels, size_t variables)
    : storage(variables * 2 * padded(variables)),
      kernels_(kernels),
      n_(variables),
      width_(padded(n_)),
      stride_(2 * width_),
      shares_(width_),
      direction_(width_),
      reaction_(width_),
      scratch_(stride_),
      cholesky_(n_ * n_) {}

bool Factors::start(const SoftQp& qp) {
  held = 0;
  for (size_t i = 0; i < n_; ++i) std::copy_n(&qp.hessian[i * width_], i + 1, &cholesky_[i * n_]);
  if (!dense::factorise(cholesky_.data(), n_)) return false;
  std::fill(storage.begin(), storage.end(), 0.0);
  for (size_t i = 0; i < n_; ++i) {
    const double *row = &cholesky_[i * n_], inverse = 1 / row[i];
    for (size_t j = 0; j < i; ++j) scratch_[j] = -row[j] * inverse;
    kernels_.combine(column(0), stride_, nullptr, i, padded(i), scratch_.data(), column(i));
    column(i)[i] = inverse;
  }
  return true;
}

void Factors::choose(const double* row) {
  kernels_.products(column(0), stride_, nullptr, n_, width_, row, shares_.data());
}

void Factors::back_substitute() {
  for (size_t j = held; j-- > 0;) {
    const double known = dense::dot(triangle(j) + j + 1, reaction_.data() + j + 1, held - j - 1);
    reaction_[j] = (reaction_[j] - known) / triangle(j)[j];
  }
}

double Factors::respond() {
  const double* free = shares_.data() + held;
  const double falling = dense::dot(free, free, n_ - held);
  std::copy_n(shares_.begin(), held, reaction_.begin());
  back_substitute();
  std::fill(direction_.begin(), direction_.end(), 0.0);
  if (!(falling > kDependent * dense::dot(shares_.data(), shares_.data(), held))) return 0;
  kernels_.combine(column(held), stride_, nullptr, n_ - held, width_, free, direction_.data());
  return falling;
}

// One reflection of the free columns leaves the row a share in only the first of them.
void Factors::hold() {
  double* free = shares_.data() + held;
  const double squares = dense::dot(free, free, n_ - held);
  const double pivot = -std::copysign(std::sqrt(squares), free[0]);
  const double factor = -1 / (squares - pivot * free[0]);
  dense::add_scaled(direction_.data(), -pivot, column(held), width_);
  free[0] -= pivot;
  for (size_t j = 0; j < n_ - held; ++j) free[j] *= factor;
  kernels_.add_outer(column(held), stride_, n_ - held, width_, free, direction_.data());
  for (size_t j = 0; j < held; ++j) triangle(j)[held] = shares_[j];
  triangle(held)[held] = pivot;
  ++held;
}

// J takes on the lower Cholesky factor of the change in its inverse, which keeps R a triangle.
bool Factors::stiffen(double stiffness) {
  double before = 1 / stiffness;
  const double whole = before + dense::dot(shares_.data(), shares_.data(), n_);
  if (!(whole / before > kLeastLeft)) return false;
  std::fill(scratch_.begin(), scratch_.end(), 0.0);
  for (size_t j = n_; j-- > 0;) {
    const double share = shares_[j], after = before + share * share;
    const double scale = std::sqrt(before / after);
    const size_t length = width_ + (j < held ? padded(held) : 0);
    kernels_.mix(column(j), scratch_.data(), length, scale, -scale * share / before, share, 1);
    before = after;
  }
  return true;
}

void Factors::release(size_t position) {
  for (size_t j = 0; j < held; ++j) {
    double* first = triangle(j) + std::max(position + 1, j);
    *std::copy(first, triangle(j) + held, first - 1) = 0;
  }
  --held;
  for (size_t j = position; j < held; ++j) {
    const double a = triangle(j)[j], b = triangle(j + 1)[j], inverse = 1 / std::sqrt(a * a + b * b);
    const double cosine = a * inverse, sine = b * inverse;
    kernels_.mix(column(j), column(j + 1), width_ + padded(held), cosine, sine, -sine, cosine);
    triangle(j + 1)[j] = 0;
  }
}

double Factors::newton_step(const double* gradient, const double* gaps) {
  choose(gradient);
  double* step = scratch_.data();
  std::copy_n(gaps, held, step);
  for (size_t j = 0; j < held; ++j) {
    step[j] /= triangle(j)[j];
    dense::add_scaled(step + j + 1, -step[j], triangle(j) + j + 1, held - j - 1);
    reaction_[j] = step[j] + shares_[j];
  }
  for (size_t j = held; j < n_; ++j) step[j] = -shares_[j];
  back_substitute();
  std::fill(direction_.begin(), direction_.end(), 0.0);
  kernels_.combine(column(0), stride_, nullptr, n_, width_, step, direction_.data());
  return std::sqrt(dense::dot(step, step, n_));
}

}  // namespace dpc
