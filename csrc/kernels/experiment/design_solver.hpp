// Minimises a design's cost by Newton's method, following the barrier's minimum as μ falls.
#pragma once

#include "kernels/experiment/design_cost.hpp"

namespace dpc {

// Starts from `variables`, strictly inside the limits, and leaves its last point there. Returns
// whether it reached a cost within `tolerance` of the optimum: with log-weights, of a local one.
bool solve_design(const DesignProblem& problem, double tolerance, size_t most_steps,
                  double* variables);

}  // namespace dpc
