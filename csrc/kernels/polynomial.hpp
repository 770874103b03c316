// Running a polynomial model along a table with a row for each sample.
//
// The table's channels are the constant 1, the inputs, the outputs and their residuals. Each output
// is a sum of terms, and a term is a coefficient times `degree` lagged channels.
//
// Tangents are the derivatives of the table's entries in some directions: moves of the inputs, or
// the coefficients. They obey the linearised model.
#pragma once

#include <cstddef>
#include <cstdint>

namespace dpc {

// Scaled outputs stay near 1, so one beyond this has diverged.
constexpr double kDiverged = 1e6;

struct Lagged {
  uint32_t channel, lag;
};

struct PolynomialView {
  size_t width, first_output, outputs, degree;
  size_t memory;  // the longest lag
  const double* coefficients;
  const size_t* first_term;  // (outputs + 1)
  const int32_t* offsets;    // (terms, degree) from the start of the row to each factor
  // Each output has a link to each distinct factor of its terms.
  const size_t* first_link;  // (outputs + 1)
  const Lagged* links;
  const uint32_t* link_of_factor;  // (terms, degree)
  double* slopes;                  // scratch, one for each link
};

// Row k's are at values[(k & row_mask) * width * directions], so a ring of rows can serve.
struct Tangents {
  double* values;  // null for none
  size_t directions, row_mask;
  bool by_coefficients;
};

// Each of these works on the rows from `memory` to `rows`, and returns the row at which it
// diverged, or `rows`. A `jacobian` is (rows - memory, outputs, directions), or null.

// Writes the outputs from the rows before, and copies their tangents to `jacobian`.
using PolynomialRun = size_t(const PolynomialView&, double* table, size_t rows, const Tangents&,
                             double* jacobian);

// Writes the one-step residuals, which are zero in rows that are not `usable`, and copies their
// tangents to `jacobian`. A NaN output is replaced by its prediction.
using PolynomialFilter = size_t(const PolynomialView&, double* table, size_t rows,
                                const bool* usable, const Tangents&, double* jacobian);

// A long free run in the user's units, cut into a stretch for each lane of a vector.
//
// Each lane starts early, from a guess. If by the start of its stretch it holds the very numbers
// with which the lane before it ends, then all is exactly as in one run. If not, as in a model that
// forgets slowly, this returns false.
struct LongRun {
  const double* history;  // (memory, width)
  const double* inputs;   // (rows, first_output - 1)
  const double* origins;  // (2, inputs + outputs): each channel's origin, then its size
  double* outputs;        // (rows, outputs)
  size_t rows;
  double* scratch;  // aligned, with 2 memory + kRowsInBlock rows of `width` vectors
};
constexpr size_t kRowsInBlock = 32;
using PolynomialLongRun = bool(const PolynomialView&, const LongRun&);

}  // namespace dpc
