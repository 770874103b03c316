// Forward regression by Householder reflections, on candidates that are products of a few
// variables.
//
// Each step takes the candidate b with the largest (bᵀr)² / bᵀb, b and the residual r being
// orthogonal to the columns chosen so far. Only those columns are ever reflected. With q the newest
// orthonormal direction, one product Ψᵀq downdates every bᵀb and bᵀr, and Ψ is formed a block of
// rows at a time. The downdates carry bounds on their rounding, and a candidate that could be the
// best within them is worked out afresh, so cancellation cannot change the choice.
#pragma once

#include <cstddef>
#include <cstdint>

namespace dpc {

constexpr size_t kOlsBlock = 128;  // rows

// A candidate is a stem, which is all its factors but one, times a variable. A panel holds in
// registers the sums for every pairing of a few stems and a few consecutive variables.
constexpr size_t kPanelStems = 3;
constexpr size_t widest_panel(size_t lanes) { return lanes == 8 ? 8 : 4; }  // by its registers

struct OlsPanel {
  uint32_t first_stem;  // successive panels that share their stems form them once
  uint32_t first_variable, width;
};

// Candidate j at row k is mask[k] Π_f variables[factors[j * degree + f]][k].
struct OlsCandidates {
  size_t rows;  // whole blocks
  size_t n_variables, count, degree;
  const double* const* variables;
  const uint32_t* factors;
  const double* mask;        // 1 or 0
  size_t n_panels, n_slots;  // none for a degree of 1
  const OlsPanel* panels;
  const uint32_t* stems;  // (stems, degree - 1)
  const size_t* slots;    // where each candidate's sum is, counting through the panels
};

struct OlsRules {
  size_t most_terms;
  size_t n_forced;    // the first candidates are taken in order, unless dependent
  double dependence;  // a candidate with no more than this share of its length left is skipped
  double least_err;
};

struct OlsScore {
  double length;  // before any reflection; 0 once it is chosen or skipped
  double square, square_error, product, product_error;
  size_t fresh_at;
};

struct OlsWork {
  const size_t* pivots;  // the first most_terms rows of the mask
  double* residual;      // (rows) the masked target, which is overwritten
  double* reflectors;    // (most_terms, rows)
  double* column;        // (rows)
  double* heads;         // (most_terms)
  double* block;         // (n_variables + kPanelStems, kOlsBlock)
  double* sums;          // a vector for each slot
  OlsScore* scores;      // (count)
};

struct OlsResult {
  int64_t* chosen;
  double* triangle;     // (most_terms, most_terms): row i is column i of R
  double* projections;  // Qᵀ target
  double* unexplained;  // (most_terms + 1) the residual's squared length after each step
};

// Returns the number of terms chosen.
using SelectTerms = size_t(const OlsCandidates&, const OlsRules&, const OlsWork&, const OlsResult&);

}  // namespace dpc
