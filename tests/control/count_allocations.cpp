// Runs the kernels of the control steps, and prints how often each allocated.
#include <cstdio>
#include <cstdlib>
#include <map>
#include <random>
#include <string>

#include "kernels/inverse/inverse.hpp"
#include "kernels/predictive/mpc.hpp"
#include "kernels/predictive/pnmpc.hpp"
#include "kernels/stepping/delayed_model.hpp"
#include "kernels/stepping/linear_model.hpp"
#include "kernels/stepping/network_model.hpp"
#include "kernels/stepping/neural_model.hpp"
#include "kernels/stepping/path_model.hpp"
#include "kernels/stepping/polynomial_model.hpp"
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
extern const RowKernels row_kernels;
}  // namespace dpc::baseline

using namespace dpc;
using namespace dpc::baseline;

namespace {

constexpr size_t kUnits = 45, kSteps = 200, kHorizon = 10, kMoves = 3;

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
  Buffer<double> weights(kUnits * kUnits), others(3 * kUnits);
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

// All the models have two inputs and one output.
std::shared_ptr<SparseRows> matrix(size_t rows, size_t columns, double size) {
  Buffer<int64_t> row_of, column_of;
  Buffer<double> values;
  for (size_t at = 0; at < rows * columns; ++at) {
    row_of.push_back(at / columns), column_of.push_back(at % columns),
        values.push_back(size * draw());
  }
  return std::make_shared<SparseRows>(row_kernels, rows, columns, values.size(), row_of.data(),
                                      column_of.data(), values.data());
}

std::shared_ptr<Model> linear_model() {
  return std::make_shared<LinearModel>(matrix(3, 3, 0.3), matrix(3, 3, 1), matrix(1, 3, 1),
                                       Buffer<double>{0, 0}, Buffer<double>{0},
                                       Buffer<uint32_t>{0, 1, 2});
}

std::shared_ptr<Model> network_model(std::shared_ptr<PackedReservoir> reservoir) {
  Buffer<double> readout(kUnits), zeros(3);
  std::generate(readout.begin(), readout.end(), draw);
  const auto network =
      std::make_shared<PackedNetwork>(reservoir, 2, 1, readout.data(), zeros.data(), zeros.data());
  return std::make_shared<NetworkModel>(network, matrix(kUnits, kUnits + 2, 0.05),
                                        matrix(1, kUnits + 2, 1), zeros, Buffer<double>(3, 1.0),
                                        true);
}

// y[k] = 0.5 y[k-1] u1[k-1] + 0.5 sin(u2[k-1]), in a table of (1, u1, sin u2, y, residual).
std::shared_ptr<Model> polynomial_model(const KernelTable& kernels) {
  const int64_t factors[] = {1, 1, 3, 1, 0, 0, 2, 1};
  const Buffer<Formula> coordinates{Formula({{Formula::kInput, 0}}),
                                    Formula({{Formula::kInput, 1}, {Formula::kSin, 0}})};
  return std::make_shared<PolynomialModel>(
      std::make_shared<PackedPolynomial>(kernels, 2, Buffer<uint32_t>{2}, 2, factors),
      Buffer<double>(2, 0.5), coordinates, Buffer<double>(3, 0.0), Buffer<double>(3, 1.0),
      Buffer<double>(2, 1e-6), false, Buffer<uint32_t>{1, 2, 3, 5});
}

// Sets the fields that either controller has of these.
struct Tune {
  const std::map<std::string, Buffer<double>> values{
      {"u_min", {-1, -1}},        {"u_max", {1, 1}},           {"output_span", {1}},
      {"noise", {0.1}},           {"scales", {1, 1, 1}},       {"drifts", {0.01, 0.01, 0.01}},
      {"domain", {-2, -2, 2, 2}}, {"trusted", {-1, -1, 1, 1}}, {"tested", {-9, -9, 9, 9}},
      {"sensor_timeout", {9}},    {"u_target", {0.1, NAN}},    {"pull", {0.01, 0.01}}};

  void operator()(const char* name, Buffer<double>& field) const {
    if (values.count(name)) field = values.at(name);
  }
  void operator()(const char*, Buffer<InputTuning>& field) const {
    field.assign(2, {1, 0.1, -1, 1, 0.2});
  }
  void operator()(const char*, Buffer<OutputTuning>& field) const {
    field.assign(1, {1, 1, -0.5, 0.5});
  }
  template <class Other>
  void operator()(const char*, Other&) const {}
};

template <class Controller>
void count_steps(const std::string& name, Controller& controller) {
  controller.start();
  count(name.c_str(), [&](size_t k) {
    const double y = k % 100 == 7 ? NAN : draw() / 10, setpoints[] = {draw(), draw()},
                 manual[] = {0, 0};
    const Status status = controller.step(
        {&y, {setpoints, 1 + k % 2}, {nullptr, 0}, k % 100 == 50 ? manual : nullptr});
    return status == kOk || status > kIterationLimit;
  });
}

void count_predictive(const std::string& name, Model& model, Buffer<uint32_t> linearised = {}) {
  Host host;
  Screen sensors({{1, -INFINITY, INFINITY, INFINITY}}), none({});
  const Wiring wiring{model, host, sensors, none, {0, 1}, {}, kHorizon, kMoves, 16};
  if (linearised.empty()) {
    Pnmpc pnmpc(row_kernels, wiring);
    pnmpc.settings(Tune{});
    count_steps("pnmpc_" + name, pnmpc);
  }
  Mpc mpc(row_kernels, wiring, {1, 2, 3}, linearised, {1, 1});
  mpc.settings(Tune{});
  mpc.filter.tune();
  count_steps("mpc_" + name, mpc);
}

}  // namespace

int main() {
  const KernelTable kernels{"baseline",
                            kLanes,
                            rls_update,
                            reservoir_run,
                            reservoir_pair_step,
                            network_run,
                            sensitivity_in_double,
                            sensitivity_in_float,
                            nullptr,
                            nullptr,
                            nullptr,
                            polynomial_run,
                            nullptr,
                            nullptr,
                            nullptr,
                            nullptr,
                            nullptr,
                            nullptr,
                            nullptr,
                            row_kernels};
  count("control", [&](size_t) { return make_reservoir(kernels, true) != nullptr; });
  count_inverse("inverse", make_reservoir(kernels, false));
  count_inverse("sparse_inverse", make_reservoir(kernels, true));
  count_predictive("linear", *linear_model());
  PathModel paths(matrix(3, 3, 0.3), matrix(3, 6, 1), matrix(1, 3, 1), {0, 0}, {0, 0, 0}, {0}, 7,
                  first_entries(7), first_entries(7));
  count_predictive("paths", paths);
  count_predictive("network", *network_model(make_reservoir(kernels, false)));
  count_predictive("sparse_network", *network_model(make_reservoir(kernels, true)));
  NeuralModel neural(row_kernels, matrix(5, 6, 1), matrix(3, 11, 0.01), matrix(1, 11, 1), {0, 0, 0},
                     {1, 1, 1});
  count_predictive("neural", neural);
  count_predictive("polynomial", *polynomial_model(kernels));
  count_predictive("linearised", *polynomial_model(kernels), {0, 1, 2, 3});
  DelayedModel delayed(polynomial_model(kernels), {3, 0});
  count_predictive("delayed", delayed);
  DelayedModel delayed_linear(linear_model(), {1, 2});
  count_predictive("delayed_linear", delayed_linear);
}
