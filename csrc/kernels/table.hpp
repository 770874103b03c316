// Every kernel that is compiled once for each instruction set.
#pragma once

#include "kernels/ic_sampling.hpp"
#include "kernels/linear.hpp"
#include "kernels/long_run.hpp"
#include "kernels/ols.hpp"
#include "kernels/polynomial.hpp"
#include "kernels/reservoir.hpp"
#include "kernels/rls.hpp"
#include "kernels/sensitivity.hpp"
#include "kernels/within.hpp"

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
  IsWithin* is_within;
};

}  // namespace dpc
