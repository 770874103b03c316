#include "kernels/predictive/kalman.hpp"

#include "kernels/dense_algebra.hpp"
#include "simd/denormals.hpp"

namespace dpc {
namespace {

constexpr double kFirstDrifts = 3;  // the loads' uncertainty at the start
// Loads and biases can stand in for each other, so without a bound their variances grow forever.
constexpr double kMostDrifts = 20, kLeastBound = 0.1;  // the second in spans
constexpr double kMostOutputSpans = 1;                 // an output's uncertainty with no reading
constexpr double kLostSpans = 100;  // a model this far from its last good reading starts again
constexpr double kRetractedSpans = 0.05;
constexpr double kNoiseless = 1e-6, kMostAveraged = 100;
constexpr double kRankTolerance = 1e-3, kKeptFirst = 1e4;
constexpr double kSpikeDeviations = 5, kThresholdGrowth = 4, kSurpriseMemory = 20,
                 kMostRepeats = 50;
constexpr size_t kLargestRoot = 1 << 22, kLargestDifference = 1 << 13;  // entries
constexpr size_t kLeastDifferenceRank = 16;
constexpr size_t kFirstCheck = 16, kLastCheck = 2048;
constexpr size_t kDeadTimesToSettle = 4;
constexpr double kSettledGains = 0.003;

double square(double value) { return value * value; }

size_t most_rank(size_t rows, size_t walks, bool is_linear) {
  return std::min(rows, is_linear
                            ? std::max({walks, kLeastDifferenceRank, kLargestDifference / rows})
                            : std::max(4 * walks, kLargestRoot / rows));
}

}  // namespace

Kalman::Kalman(const RowKernels& kernels, Loop& loop)
    : noise(loop.model.outputs),
      loads(loop.moved.size()),
      offset(noise),
      is_started(noise.size()),
      surprise(noise),
      recent_surprise(noise.size(), 1),
      kernels_(kernels),
      loop_(loop),
      m_(loads.size()),
      p_(noise.size()),
      first_load_(loop.model.order()),
      first_bias_(first_load_ + m_),
      first_output_(first_bias_ + p_),
      rows_(first_output_ + p_),
      most_rank_(most_rank(rows_, m_ + p_, loop.model.is_linear)),
      stride_(padded(most_rank_ + m_ + p_)),
      drifts_(m_ + p_),
      scales_(drifts_),
      domain_(2 * loop.model.inputs),
      home_(loop.model.inputs, NAN),
      on_the_way_(first_load_ * m_),
      bounds_(m_ + 2 * p_),
      outliers_(p_),
      last_seen_(p_),
      errors_(p_),
      disturbed_(loop.model.inputs),
      steady_deviations_(p_),
      steady_variances_(p_),
      averaged_(p_),
      is_confirmed_(p_),
      was_read_(p_),
      root_(rows_ * stride_),
      gains_(p_ * rows_),
      steady_gains_(gains_),
      input_rows_(loop.model.inputs * stride_),
      change_(rows_),
      left_(rows_),
      weights_(rows_),
      factors_(rows_),
      reflector_(stride_),
      signed_row_(stride_) {
  loop.model.reserve(1, 0, stride_);
}

// Older checkpoints hold a linear model's whole covariance. It is followed if there is room for it.
void Kalman::repair_state() {
  if (!loop_.model.is_linear) settling_ = 0;
  unsettled_ = std::min(unsettled_, settling_), is_whole_ |= !settling_;
  if (settling_ && (!unsettled_ || (is_whole_ && most_rank_ < rows_)))
    clear_root(), is_whole_ = false;
  rank_ = std::min(rank_, is_whole_ ? most_rank_ : stride_);
}

double Kalman::variance(size_t i) {
  const size_t added = rank_ - subtracted_;
  const double* rest = row(i) + added;
  return dense::dot(row(i), row(i), added) - dense::dot(rest, rest, subtracted_);
}

void Kalman::add_walks(double factor) {
  for (size_t j = 0; j < m_ + p_; ++j, ++rank_) {
    const double drift = factor * drifts_[j];
    row(first_load_ + j)[rank_] = drift;
    for (size_t i = 0; j < m_ && i < first_load_; ++i)
      row(i)[rank_] = drift * on_the_way_[i * m_ + j];
  }
}

void Kalman::clear_root() {
  if (rank_) std::fill(root_.begin(), root_.end(), 0.0);
  rank_ = subtracted_ = 0;
}

void Kalman::first_covariance() {
  clear_root();
  unsettled_ = 0, is_whole_ = !settling_;
  if (!is_whole_) return;
  add_walks(kFirstDrifts);
  std::copy(row(first_bias_), row(first_output_), row(first_output_));
}

void Kalman::tune() {
  for (size_t j = 0; j < m_ + p_; ++j)
    bounds_[j] = std::max(kMostDrifts * drifts_[j], kLeastBound * scales_[j]);
  for (size_t o = 0; o < p_; ++o) {
    bounds_[m_ + p_ + o] = std::max(kMostDrifts * noise[o], kMostOutputSpans * scales_[m_ + o]);
  }
  if (!loop_.model.is_linear) return;
  settling_ = 0;
  first_covariance();
  loop_.model.remember();
  if (!find_steady_gains()) settling_ = 0;
  loop_.model.recall();
  first_covariance();
}

// They are those that have stopped changing over the second half of a run.
bool Kalman::find_steady_gains() {
  const DPC_ISA::FlushDenormals flush;
  for (auto* each : {&gains_, &steady_gains_}) std::fill(each->begin(), each->end(), 0.0);
  for (size_t o = 0; o < p_; ++o)
    steady_deviations_[o] = noise[o], steady_variances_[o] = square(noise[o]);
  const size_t last = std::max(kLastCheck, kDeadTimesToSettle * first_load_ / loop_.model.inputs);
  for (size_t sample = 1, check = kFirstCheck;; ++sample) {
    // An unstable model's state must not run away meanwhile.
    loop_.model.recall(), loop_.model.remember();
    if (!propagate(loop_.in_force(), errors_.data())) return false;
    for (size_t o = 0; o < p_; ++o) {
      steady_deviations_[o] =
          std::sqrt(square(steady_deviations_[o]) + variance(first_output_ + o));
    }
    for (size_t o = 0; o < p_; ++o) {
      double *gain = &gains_[o * rows_], &variance = steady_variances_[o];
      variance = take_reading(o, gain, variance, gain);
      if (!(variance > 0 && steady_deviations_[o] > 0)) return false;
    }
    // From here on the root is of the change since the sample before.
    if (sample == 1) add_walks(kFirstDrifts), subtracted_ = m_ + p_, is_whole_ = false;
    if (sample != check) continue;
    // A dead time can keep the gains still for as many samples as there are states.
    if ((have_gains_settled() && check >= first_load_) || check >= last) {
      settling_ = check / 2;
      return true;
    }
    check = std::min(2 * check, last);
  }
}

// Since the last call.
bool Kalman::have_gains_settled() {
  double size = 0, change = 0;
  for (size_t o = 0; o < p_; ++o) {
    for (size_t j = 0; j < m_ + p_; ++j) {
      const size_t at = o * rows_ + first_load_ + j;
      const double unit = steady_deviations_[o] / scales_[j];
      size += square(unit * gains_[at]), change += square(unit * (gains_[at] - steady_gains_[at]));
    }
  }
  steady_gains_ = gains_;
  return change <= square(kSettledGains) * size;
}

void Kalman::start(const double* inputs) {
  first_covariance();
  for (size_t i = 0; i < m_; ++i) {
    const size_t j = loop_.moved[i];
    loads[i] = std::isnan(home_[j]) ? 0 : home_[j] - inputs[j];
  }
  for (size_t o = 0; o < p_; ++o)
    offset[o] = averaged_[o] = 0, is_started[o] = is_confirmed_[o] = false, last_seen_[o] = NAN;
}

void Kalman::restart() {
  start(loop_.in_force());
  add_input_disturbance(loop_.in_force(), 1, disturbed_.data());
  loop_.restart(disturbed_.data());
}

void Kalman::add_input_disturbance(const double* inputs, size_t rows, double* disturbed) const {
  const size_t width = disturbed_.size();
  for (size_t j = 0, i = 0; j < width; ++j) {
    const double load = i < m_ && loop_.moved[i] == j ? loads[i++] : 0, low = domain_[j],
                 high = domain_[width + j];
    for (size_t at = j; at < rows * width; at += width)
      disturbed[at] = std::min(std::max(inputs[at] + load, low), high);
  }
}

bool Kalman::propagate(const double* inputs, double* y) {
  if (is_whole_) add_walks(1);
  const size_t width = padded(rank_);
  add_input_disturbance(inputs, 1, disturbed_.data());
  for (size_t i = 0; i < m_; ++i) {
    const size_t j = loop_.moved[i];
    const bool is_clipped = disturbed_[j] != inputs[j] + loads[i];
    for (size_t c = 0; c < width; ++c)
      input_rows_[j * stride_ + c] = is_clipped ? 0 : row(first_load_ + i)[c];
  }
  const Directions directions{row(0), input_rows_.data(), row(first_output_), rank_, stride_};
  bool is_sound = loop_.model.advance(disturbed_.data(), y, &directions) && is_bounded(y, p_);
  for (size_t o = 0; o < p_; ++o)
    dense::add_scaled(row(first_output_ + o), 1, row(first_bias_ + o), rank_);
  // A difference is compressed only when it has no room for the next sample's missing readings.
  const bool is_due = is_whole_ || (!subtracted_ && rank_ + p_ > stride_);
  const size_t first = is_due ? 0 : first_load_;
  for (size_t i = first; i < rows_; ++i) left_[i] = variance(i);
  if (!is_sound || !is_bounded(&left_[first], rows_ - first, square(kLargestValue))) return false;
  if (is_due) compress();
  if (!subtracted_) bound();
  return true;
}

void Kalman::advance() {
  double* y = loop_.modelled.data();
  if (is_steady()) {
    add_input_disturbance(loop_.in_force(), 1, disturbed_.data());
    if (loop_.model.advance(disturbed_.data(), y, nullptr) && is_bounded(y, p_)) return;
  } else if (propagate(loop_.in_force(), y)) {
    return;
  }
  first_covariance();
  loop_.lose_model();
}

// By reflections with pivoting, which keep all but a millionth of each row's variance.
void Kalman::compress() {
  const size_t columns = rank_, width = padded(columns);
  for (size_t i = 0; i < rows_; ++i) {
    weights_[i] = left_[i] > 1e-280 ? (i < first_load_ ? 1 : square(kKeptFirst)) / left_[i] : 0;
  }
  for (rank_ = 0; rank_ < std::min(columns, most_rank_);) {
    size_t pivot = rows_;
    double largest = square(kRankTolerance);
    for (size_t i = 0; i < rows_; ++i) {
      if (const double share = left_[i] * weights_[i]; share > largest) largest = share, pivot = i;
    }
    if (pivot == rows_) break;
    const double* rest = row(pivot) + rank_;
    const double squares = dense::dot(rest, rest, columns - rank_);
    // What is left is found by subtraction, which can lose every digit.
    if (squares < std::exchange(left_[pivot], squares) / 2) continue;

    const size_t first = rank_ / kRowUnit * kRowUnit;
    const double length = -std::copysign(std::sqrt(squares), rest[0]);
    const double factor = -1 / (squares - length * rest[0]);
    std::fill(&reflector_[first], &reflector_[rank_], 0.0);
    std::copy(rest, rest + width - rank_, &reflector_[rank_]);
    reflector_[rank_] -= length;
    kernels_.products(row(0) + first, stride_, nullptr, rows_, width - first, &reflector_[first],
                      factors_.data());
    for (double& each : factors_) each *= factor;
    kernels_.add_outer(row(0) + first, stride_, rows_, width - first, factors_.data(),
                       &reflector_[first]);
    for (size_t i = 0; i < rows_; ++i) left_[i] -= square(row(i)[rank_]);
    left_[pivot] = 0, ++rank_;
  }
  for (size_t i = 0; i < rows_; ++i) std::fill(row(i) + rank_, row(i) + columns, 0.0);
}

// As if a row that is too uncertain had been measured, and found as it was estimated.
void Kalman::bound() {
  const size_t width = padded(rank_);
  for (size_t i = first_load_; i < rows_; ++i) {
    const double squares = variance(i), most = bounds_[i - first_load_];
    if (squares <= square(most)) continue;
    std::copy_n(row(i), width, reflector_.begin());
    kernels_.products(row(0), stride_, nullptr, rows_, width, reflector_.data(), factors_.data());
    const double factor = (most / std::sqrt(squares) - 1) / squares;
    for (double& each : factors_) each *= factor;
    kernels_.add_outer(row(0), stride_, rows_, width, factors_.data(), reflector_.data());
  }
}

// Potter's update of the root, beside the filter from whose covariance the root is the difference.
// For the whole covariance that one has no gain. Returns the variance of the reading's error.
double Kalman::take_reading(size_t output, const double* other_gain, double other_variance,
                            double* gain) {
  const size_t width = padded(rank_);
  const double total = other_variance + variance(first_output_ + output), inverse = 1 / total;
  const double kept = std::sqrt(other_variance * inverse), share = inverse / (1 + kept);
  std::copy_n(row(first_output_ + output), width, reflector_.begin());
  for (size_t c = 0; c < width; ++c)
    signed_row_[c] = c + subtracted_ < rank_ ? reflector_[c] : -reflector_[c];
  kernels_.products(row(0), stride_, nullptr, rows_, width, signed_row_.data(), factors_.data());
  if (gain != other_gain) std::copy_n(other_gain, rows_, gain);
  for (size_t i = 0, rows = rows_; i < rows; ++i) {
    const double other = gain[i], product = factors_[i];
    gain[i] = (other * other_variance + product) * inverse;
    factors_[i] = -share * product - kept * other;
  }
  kernels_.add_outer(row(0), stride_, rows_, width, factors_.data(), reflector_.data());
  return total;
}

// What the steady filter would have learned from it is a new column of the difference.
void Kalman::miss_reading(size_t output) {
  if (is_whole_ || rank_ == stride_) return;
  const double size = std::sqrt(steady_variances_[output]), *gain = &steady_gains_[output * rows_];
  for (size_t i = 0; i < rows_; ++i) row(i)[rank_] = size * gain[i];
  ++rank_;
}

// Of an output's next error of prediction.
double Kalman::deviation(size_t o) {
  if (is_steady()) return steady_deviations_[o];
  return std::sqrt(variance(first_output_ + o) +
                   square(is_whole_ ? noise[o] : steady_deviations_[o]));
}

// The share of the way to a mean that is as sure as the filter's own estimate.
double Kalman::averaged_share(size_t o) {
  return averaged_[o] * std::max(1 - square(noise[o] / deviation(o)), 1 / kMostAveraged);
}

// A bias starts as the mean of the first readings, or the filter would take the noise of the very
// first for a load. That ends early if the readings have no noise, or the plant is not at rest.
// Returns the error that is left for the filter.
double Kalman::after_averaging(size_t o, double error) {
  double& count = averaged_[o];
  if (!(count > 0) || std::isnan(error)) return error;
  const bool is_noise = std::abs(error) > kNoiseless * noise[o] && std::abs(outliers_[o]) < 2;
  if (!is_noise || averaged_share(o) >= 1) return count = 0, error;
  offset[o] += error / ++count;
  return 0;
}

double Kalman::doubtful_part(size_t o, double error) {
  if (!(averaged_[o] > 0)) return 0;
  const double spread = std::max(recent_surprise[o], 1.0) * noise[o] / std::sqrt(averaged_[o]);
  return std::abs(error) < kSpikeDeviations * spread ? error * std::max(1 - averaged_share(o), 0.0)
                                                     : 0;
}

// One outlier is passed over, as NaN. Further outliers are clipped to a threshold, which
// quadruples at each sample.
double Kalman::without_spike(size_t o, double error) {
  if (std::isnan(error)) return surprise[o] = NAN;
  const double deviation = this->deviation(o);
  const double size = error / deviation, side = size < 0 ? -1 : 1;
  const double repeats = std::max(outliers_[o] * side, 0.0);
  const double threshold = kSpikeDeviations * std::max(recent_surprise[o], 1.0) *
                           (repeats ? std::pow(kThresholdGrowth, repeats) : 1);
  const bool is_wild = std::abs(size) > threshold;
  // A slow analyser cannot spare a reading.
  const bool is_spike = is_wild && outliers_[o] == 0 && was_read_[o];
  outliers_[o] = is_wild ? side * std::min(repeats + 1, kMostRepeats) : 0;
  if (is_spike) return surprise[o] = NAN;
  surprise[o] = is_wild ? side * threshold : size;
  const double recent = square(recent_surprise[o]);
  recent_surprise[o] = std::sqrt(recent + (square(surprise[o]) - recent) / kSurpriseMemory);
  return surprise[o] * deviation;
}

void Kalman::update(const double* measured) {
  bool is_complete = true;
  for (size_t o = 0; o < p_; ++o) {
    const bool is_read = !std::isnan(measured[o]);
    const double mismatch = measured[o] - loop_.modelled[o];
    // The first reading may itself have been a spike. The next one then sides with the model.
    const double far = std::max(2 * std::abs(mismatch), kRetractedSpans * scales_[m_ + o]);
    const bool is_retraction = !is_confirmed_[o] && std::abs(mismatch - offset[o]) > far;
    is_confirmed_[o] |= is_started[o] && is_read;
    // In full, so that taking over a plant at rest makes no bump.
    const bool is_first = is_read && (!is_started[o] || is_retraction);
    if (is_first) offset[o] = mismatch, averaged_[o] = 1, is_started[o] = true;
    errors_[o] = without_spike(o, mismatch - offset[o]);
    if (!is_first) errors_[o] = after_averaging(o, errors_[o]);
    was_read_[o] = is_read, is_complete &= !std::isnan(errors_[o]);
  }
  if (!is_complete) unsettled_ = settling_;

  std::fill(change_.begin(), change_.end(), 0.0);
  for (size_t o = 0; o < p_; ++o) {
    if (std::isnan(errors_[o])) {
      miss_reading(o);
      continue;
    }
    const double* gain = &steady_gains_[o * rows_];
    if (is_whole_) {
      std::fill_n(gains_.begin(), rows_, 0.0);
      take_reading(o, gains_.data(), square(noise[o]), gains_.data()), gain = gains_.data();
    } else if (rank_) {
      take_reading(o, gain, steady_variances_[o], gains_.data()), gain = gains_.data();
    }
    dense::add_scaled(change_.data(), errors_[o] - change_[first_output_ + o], gain, rows_);
  }
  for (size_t i = 0; share != 1 && i < rows_; ++i) change_[i] *= share;
  if (is_complete && unsettled_ && !--unsettled_) first_covariance();
  dense::add_scaled(loads.data(), 1, &change_[first_load_], m_);
  dense::add_scaled(offset.data(), 1, &change_[first_bias_], p_);
}

bool Kalman::correct(const double* measured) {
  double* y = loop_.modelled.data();
  for (size_t o = 0; o < p_; ++o) {
    const double seen =
        is_started[o] && !std::isnan(measured[o]) ? measured[o] - offset[o] : last_seen_[o];
    if (std::abs(seen - y[o]) > kLostSpans * scales_[m_ + o]) restart();
  }
  if (is_bounded(y, p_)) {
    update(measured);
    if (loop_.model.shift(change_.data()) && loop_.model.output(y) && is_bounded(y, p_) &&
        is_bounded(loads.data(), m_) && is_bounded(offset.data(), p_)) {
      for (size_t o = 0; o < p_; ++o) {
        if (!std::isnan(measured[o]) || std::isnan(last_seen_[o])) last_seen_[o] = y[o];
      }
      return true;
    }
  }
  restart();
  loop_.lose_model();
  return false;
}

}  // namespace dpc
