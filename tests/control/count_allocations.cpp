// Runs the kernels of the control steps, and prints how often each allocated.
#include <cstdio>
#include <cstdlib>
#include <random>

#include "kernels/inverse/inverse.hpp"
#include "kernels/predictive/move_problem.hpp"
#include "simd/vector.hpp"

static size_t allocations = 0;

void* operator new(size_t size, std::align_val_t alignment) {
  ++allocations;
  return std::aligned_alloc(size_t(alignment), dpc::round_up(size + 1, size_t(alignment)));
}
void* operator new(size_t size) { return operator new(size, std::align_val_t(16)); }
void operator delete(void* memory) noexcept { std::free(memory); }
void operator delete(void* memory, std::align_val_t) noexcept { std::free(memory); }

namespace dpc::baseline {
RlsUpdate rls_update;
ReservoirRun reservoir_run;
ReservoirPairStep reservoir_pair_step;
NetworkRun network_run;
NetworkSensitivity sensitivity_in_double, sensitivity_in_float;
PolynomialRun polynomial_run;
}  // namespace dpc::baseline

using namespace dpc;
using namespace dpc::baseline;

namespace {

constexpr size_t kUnits = 45, kSteps = 1000, kHorizon = 10, kMoves = 3;

double draw() {
  static std::mt19937 random;
  return std::uniform_real_distribution<>(-1, 1)(random);
}

// `step` says whether it did its full work.
template <class Step>
void count(const char* name, Step step) {
  const size_t before = allocations;
  size_t worked = 0;
  for (size_t k = 0; k < kSteps; ++k) worked += step(k);
  std::printf("%s %zu %zu\n", name, allocations - before, worked);
}

std::shared_ptr<PackedReservoir> make_reservoir(const KernelTable& kernels, bool sparse) {
  std::vector<double> weights(kUnits * kUnits), others(3 * kUnits);
  for (size_t i = 0; i < weights.size(); i += sparse ? kUnits + 1 : 1) {
    const uint64_t half = draw() < 0 ? 0xbfb00000 : 0x3fb00000, twins = half << 32 | half;
    std::memcpy(&weights[i], &twins, sizeof twins);
  }
  std::generate(others.begin(), others.end(), draw);
  return std::make_shared<PackedReservoir>(kernels, kUnits, 2, weights.data(), 1.0, others.data(),
                                           &others[2 * kUnits], 0.5);
}

void count_inverse(const char* name, std::shared_ptr<PackedReservoir> reservoir) {
  RlsState rls(reservoir->kernels, kUnits, 1, 0.999, 100, 1e6);
  InverseLoop loop(reservoir, rls, 3, {{0, 1}}, {{0, 1}}, 0.9, 10, 0.1);
  loop.lower = {-1}, loop.upper = {1}, loop.largest_move = {0.5}, loop.exploring = 10;
  count(name, [&](size_t k) {
    const double y = k % 100 == 7 ? NAN : draw(), setpoint = k % 100 == 30 ? NAN : draw();
    loop.manual = k % 100 == 50;
    return loop.step(&y, &setpoint) == InverseLoop::kOk;
  });
}

void count_predictive(const char* name, std::shared_ptr<PackedReservoir> reservoir) {
  std::vector<double> readout(kUnits), zeros(2), plan(2 * kHorizon), y(kHorizon);
  std::generate(readout.begin(), readout.end(), draw);
  const PackedNetwork network(reservoir, 2, 1, readout.data(), zeros.data(), zeros.data());
  MoveProblem problem(kHorizon, std::vector<size_t>(kMoves, 1), {2, {1, 0.1, -1, 1, 0.2}},
                      {{1, 1, -0.5, 0.5}}, std::vector<bool>(kHorizon, true), 100);
  ActiveSet active_set(problem.qp.variables);
  Aligned<double> state(1024), slopes(1024), scratch(16384);
  std::vector<double> sensitivity(kHorizon * kMoves * 2), u(2);
  std::vector<int8_t> sides(problem.qp.rows);
  const int64_t starts[] = {0, 0, 1, 1, 2, 2}, inputs[] = {0, 1, 0, 1, 0, 1};
  count(name, [&](size_t k) {
    const double setpoint = draw();
    network_run(network.view(), plan.data(), kHorizon, &state[kPanelRows], scratch.data(), y.data(),
                slopes.data());
    (k % 2 ? sensitivity_in_float : sensitivity_in_double)(network.view(), slopes.data(), kHorizon,
                                                           {2 * kMoves, starts, inputs},
                                                           scratch.data(), sensitivity.data());
    const bool solved =
        problem.build(y.data(), sensitivity.data(), zeros.data(), &setpoint, 1, zeros.data()) &&
        active_set.refine(problem.qp, sides.data(), 1000);
    if (solved) problem.first_input(active_set.solution().data(), zeros.data(), u.data());
    return solved;
  });
}

// y[k] = 0.5 y[k-1] u[k-1], in a table of (1, u, y, residual).
void count_polynomial() {
  const double coefficient = 0.5;
  const size_t first_term[] = {0, 1}, first_link[] = {0, 2};
  const int32_t offsets[] = {-3, -2};
  const Lagged links[] = {{1, 1}, {2, 1}};
  const uint32_t link_of_factor[] = {0, 1};
  double slopes[2];
  const PolynomialView view{4,
                            2,
                            1,
                            2,
                            1,
                            &coefficient,
                            first_term,
                            offsets,
                            first_link,
                            links,
                            link_of_factor,
                            slopes,
                            {&coefficient, offsets, first_term}};
  std::vector<double> table(4 * kHorizon, 1.0), tangents(4 * kHorizon), jacobian(kHorizon);
  count("polynomial", [&](size_t) {
    return polynomial_run(view, table.data(), kHorizon, {tangents.data(), 1, ~size_t{0}, false},
                          jacobian.data()) == kHorizon;
  });
}

}  // namespace

int main() {
  KernelTable kernels{};
  kernels.lanes = kLanes, kernels.rls_update = rls_update, kernels.reservoir_run = reservoir_run;
  kernels.reservoir_pair_step = reservoir_pair_step;
  count("control", [&](size_t) { return make_reservoir(kernels, true) != nullptr; });
  count_inverse("inverse", make_reservoir(kernels, false));
  count_inverse("sparse_inverse", make_reservoir(kernels, true));
  count_predictive("predictive", make_reservoir(kernels, false));
  count_predictive("sparse_predictive", make_reservoir(kernels, true));
  count_polynomial();
}
