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

// The terms again, in the order in which they are added. Each output's terms in the inputs alone
// come first, by degree. The others follow backwards: the first chosen hold the latest output,
// which is ready last. A term of lower degree is padded in front with factors of 1.
struct Summands {
  const double* coefficients;
  const int32_t* offsets;
  const size_t* first_fed_back;  // (outputs)
  const size_t* padding;         // (terms), under the degree
  size_t fed_back_padding;       // the least of any fed-back term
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
  Summands summands;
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

}  // namespace dpc
