// Every kernel that is compiled once for each instruction set.
#pragma once

#include "kernels/esn/reservoir.hpp"
#include "kernels/esn/sensitivity.hpp"
#include "kernels/ic/sampling.hpp"
#include "kernels/linear/recursion.hpp"
#include "kernels/magnitude_check.hpp"
#include "kernels/narmax/free_run_lanes.hpp"
#include "kernels/narmax/ols.hpp"
#include "kernels/narmax/polynomial.hpp"
#include "kernels/neural/neural.hpp"
#include "kernels/rls/rls.hpp"
#include "kernels/rows/rows.hpp"

namespace dpc {

struct KernelTable {
  const char* name;
  size_t lanes;  // doubles in a vector
  RlsUpdate* rls_update;
  ReservoirRun* reservoir_run;
  ReservoirPairStep* reservoir_pair_step;
  NetworkRun* network_run;
  NetworkSensitivity* sensitivity_in_double;
  NetworkSensitivity* sensitivity_in_float;
  DrawPoints* draw_points;
  JudgePlants* judge_plants;
  SelectTerms* select_terms;
  PolynomialRun* polynomial_run;
  PolynomialLongRun* polynomial_long_run;
  PolynomialFilter* polynomial_filter;
  LinearRun* linear_run;
  NeuralRun* neural_run;
  NeuralErrors* neural_errors;
  NeuralFilter* neural_filter;
  IsWithin* is_within;
  const RowKernels& rows;
};

}  // namespace dpc
