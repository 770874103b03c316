#include <pybind11/stl.h>

#include "bindings/arrays.hpp"
#include "kernels/stepping/delayed_model.hpp"
#include "kernels/stepping/integrated_model.hpp"
#include "kernels/stepping/linear_model.hpp"
#include "kernels/stepping/network_model.hpp"
#include "kernels/stepping/neural_model.hpp"
#include "kernels/stepping/path_model.hpp"
#include "kernels/stepping/polynomial_model.hpp"
#include "simd/dispatch.hpp"

namespace dpc {
namespace {

Shared<SparseRows> sparse_rows(uint32_t rows, uint32_t columns, const Array<int64_t>& row_of,
                               const Array<int64_t>& column_of, const Array<>& values) {
  const size_t count = length(values);
  const auto in_rows = positions<int64_t>(row_of, rows),
             in_columns = positions<int64_t>(column_of, columns);
  require(in_rows.size() == count && in_columns.size() == count &&
              std::is_sorted(in_rows.begin(), in_rows.end()),
          "the entries must come a row after another");
  return std::make_shared<SparseRows>(active_kernels().rows, rows, columns, count, in_rows.data(),
                                      in_columns.data(), reading(values, {count}));
}

bool has_shape(const Shared<SparseRows>& matrix, size_t rows, size_t columns) {
  return matrix && matrix->rows == rows && matrix->columns == columns;
}

Shared<Model> linear_model(Shared<SparseRows> a, Shared<SparseRows> b, Shared<SparseRows> c,
                           const Array<>& origin, const Array<>& level,
                           const Array<int64_t>& live) {
  const size_t size = a ? a->rows : 0, inputs = length(origin), outputs = length(level);
  require(has_shape(a, size, size) && has_shape(b, size, inputs + 1) && has_shape(c, outputs, size),
          "the matrices do not fit together");
  return std::make_shared<LinearModel>(a, b, c, kept(copied(origin, inputs)),
                                       kept(copied(level, outputs)), kept(positions(live, size)));
}

Shared<Model> path_model(Shared<SparseRows> a, Shared<SparseRows> b, Shared<SparseRows> c,
                         const Array<>& origin, const Array<>& constant, const Array<>& level,
                         uint32_t size, const Array<int64_t>& places, const Array<int64_t>& live) {
  const size_t order = length(constant), inputs = length(origin), outputs = length(level);
  const std::vector<uint32_t> held = positions(places, size_t(size) + 1);
  require(inputs && held.size() >= order && (held.size() - order) % inputs == 0 &&
              std::find(held.end() - order, held.end(), size) == held.end() && length(live) <= size,
          "the places do not fit the state");
  require(has_shape(a, order, order) && has_shape(b, order, held.size() - order + inputs) &&
              has_shape(c, outputs, order),
          "the matrices do not fit together");
  return std::make_shared<PathModel>(a, b, c, kept(copied(origin, inputs)),
                                     kept(copied(constant, order)), kept(copied(level, outputs)),
                                     size, kept(held), kept(positions(live, size)));
}

Shared<Model> network_model(Shared<PackedNetwork> network, Shared<SparseRows> weights,
                            Shared<SparseRows> readout, const Array<>& lows, const Array<>& spans,
                            bool suits_float) {
  require(network != nullptr, "there is no network");
  const NetworkView& view = network->view();
  const size_t units = view.reservoir.units, channels = view.inputs + view.outputs;
  require(has_shape(weights, units, units + view.reservoir.drives) &&
              has_shape(readout, view.outputs, units + view.inputs),
          "the matrices do not fit the network");
  return std::make_shared<NetworkModel>(network, weights, readout, kept(copied(lows, channels)),
                                        kept(copied(spans, channels)), suits_float);
}

Shared<Model> neural_model(Shared<SparseRows> v, Shared<SparseRows> m_x, Shared<SparseRows> m_y,
                           const Array<>& means, const Array<>& deviations) {
  const size_t channels = length(means);
  require(v && m_x && m_y && m_y->rows < channels &&
              v->columns == m_x->rows + channels - m_y->rows + 1 &&
              m_x->columns == v->columns + v->rows && m_y->columns == m_x->columns,
          "the matrices do not fit together");
  return std::make_shared<NeuralModel>(active_kernels().rows, v, m_x, m_y,
                                       kept(copied(means, channels)),
                                       kept(copied(deviations, channels)));
}

Formula formula(const std::vector<std::pair<unsigned, double>>& given, size_t inputs) {
  Buffer<Formula::Instruction> program;
  ptrdiff_t depth = 0;
  for (const auto& [code, argument] : given) {
    depth += code <= Formula::kInput ? 1 : code < Formula::kAdd ? 0 : -1;
    require(code <= Formula::kPower && depth > 0 &&
                (code != Formula::kInput || (argument >= 0 && argument < inputs)),
            "a formula is broken");
    program.push_back({Formula::Operation(code), argument});
  }
  require(depth == 1, "a formula is broken");
  return Formula(program);
}

Shared<Model> polynomial_model(
    Shared<PackedPolynomial> polynomial, const Array<>& coefficients,
    const std::vector<std::vector<std::pair<unsigned, double>>>& programs, const Array<>& lows,
    const Array<>& spans, const Array<>& nudges, bool is_linear, const Array<int64_t>& entries) {
  const size_t channels = length(lows), inputs = length(nudges);
  require(polynomial && programs.size() == polynomial->coordinates() &&
              channels > programs.size() && channels <= programs.size() + polynomial->outputs(),
          "the scalings do not fit the polynomial");
  Buffer<Formula> coordinates;
  for (const auto& program : programs) coordinates.push_back(formula(program, inputs));
  const size_t outputs = channels - programs.size(), size = polynomial->history() + outputs;
  const std::vector<uint32_t> live = positions(entries, size);
  require(live.size() >= outputs &&
              std::all_of(live.begin(), live.end() - outputs,
                          [&](size_t entry) { return entry < polynomial->history(); }),
          "the live entries must end with the outputs");
  return std::make_shared<PolynomialModel>(
      polynomial, kept(copied(coefficients, polynomial->terms())), coordinates,
      kept(copied(lows, channels)), kept(copied(spans, channels)), kept(copied(nudges, inputs)),
      is_linear, kept(live));
}

Shared<Model> delayed_model(Shared<Model> inner, const Array<int64_t>& delays) {
  require(inner && inner->inputs && length(delays) == inner->inputs, "each input needs a delay");
  return std::make_shared<DelayedModel>(inner, kept(positions<size_t>(delays, 1 << 20)));
}

// `owner` is an Integrator of dpcfast/plants/_integrators.py, which the model keeps alive.
Shared<Model> integrated_model(py::object owner, uint32_t states, uint32_t parameters,
                               uint32_t outputs, double dt, double tolerance, const Array<>& nudges,
                               const Array<>& highest, double share) {
  const uint32_t inputs = length(nudges);
  const auto [entry, equations] = owner.attr("addresses").cast<std::pair<uintptr_t, uintptr_t>>();
  const Integrator integrator{reinterpret_cast<decltype(Integrator::entry)>(entry),
                              reinterpret_cast<const void*>(equations),
                              {0, 0, states, inputs, parameters, outputs},
                              dt,
                              tolerance};
  return {new IntegratedModel(integrator, kept(copied(nudges, inputs)),
                              kept(copied(highest, inputs)), share),
          [owner](Model* model) { delete model; }};
}

Array<> output(Model& model) {
  Array<> y(model.outputs);
  model.output(y.mutable_data());
  return y;
}

// None if it fails.
py::object advance(Model& model, const Array<>& u) {
  Array<> y(model.outputs);
  if (!model.advance(reading(u, {model.inputs}), y.mutable_data(), nullptr)) return py::none();
  return y;
}

// The outputs, and the directions of the next state with those of the outputs below them.
py::object advance_along(Model& model, const Array<>& u, const Array<>& states_and_inputs) {
  const size_t n = model.order(), count = length(states_and_inputs, 1), width = padded(count);
  Aligned<double> rows = pad_rows(reading(states_and_inputs, {n + model.inputs, count}),
                                  n + model.inputs, count, width);
  rows.resize(rows.size() + model.outputs * width);
  double *inputs = rows.data() + n * width, *outputs = inputs + model.inputs * width;
  const Directions directions{rows.data(), inputs, outputs, count, width};
  Array<> y(model.outputs), result({n + model.outputs, count});
  model.reserve(1, 0, width);
  if (!model.advance(reading(u, {model.inputs}), y.mutable_data(), &directions)) return py::none();
  for (size_t row = 0; row < n + model.outputs; ++row) {
    std::copy_n(rows.data() + (row < n ? row : row + model.inputs) * width, count,
                result.mutable_data() + row * count);
  }
  return py::make_tuple(y, result);
}

py::tuple roll_out(Model& model, const Array<>& plan, const Array<int64_t>& starts,
                   const Array<int64_t>& moved, bool exact) {
  const size_t horizon = length(plan), count = length(starts);
  const auto start = positions<int64_t>(starts, horizon),
             input = positions<int64_t>(moved, model.inputs);
  require(input.size() == count && std::is_sorted(start.begin(), start.end()),
          "moves must start in order");
  const double* u = reading(plan, {horizon, model.inputs});
  Array<> y({horizon, model.outputs}), sensitivity({horizon, model.outputs, count});
  double *outputs = y.mutable_data(), *derivatives = sensitivity.mutable_data();
  model.reserve(horizon, count, 0);
  size_t completed;
  {
    const ReleaseIfLong release(horizon);
    completed = model.roll_out(u, horizon, {count, start.data(), input.data()}, exact, outputs,
                               derivatives);
  }
  return py::make_tuple(completed, y, sensitivity);
}

}  // namespace

void bind_stepping(py::module_& module) {
  py::class_<SparseRows, Shared<SparseRows>>(module, "SparseRows").def(py::init(&sparse_rows));
  module.def("linear_model", &linear_model);
  module.def("path_model", &path_model);
  module.def("network_model", &network_model);
  module.def("neural_model", &neural_model);
  module.def("polynomial_model", &polynomial_model);
  module.def("delayed_model", &delayed_model);
  module.def("integrated_model", &integrated_model);
  py::class_<Model, Shared<Model>>(module, "Model")
      .def("output", &output)
      .def("advance", &advance)
      .def("advance_along", &advance_along)
      .def("roll_out", &roll_out)
      .def("is_defined_at",
           [](Model& model, const Array<>& u) {
             return model.is_defined_at(reading(u, {model.inputs}));
           })
      .def("state",
           [](py::handle owner) {
             const Buffer<double>& state = owner.cast<Model&>().state;
             return Array<>(state.size(), state.data(), owner);
           })
      .def("read",
           [](Model& model) {
             Array<> x(model.order());
             model.read(x.mutable_data());
             return x;
           })
      .def("shift", [](Model& model, const Array<>& change) {
        model.shift(reading(change, {model.order()}));
      });
}

}  // namespace dpc
