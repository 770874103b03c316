#include "bindings/hosted.hpp"
#include "bindings/views.hpp"
#include "kernels/predictive/mpc.hpp"
#include "kernels/predictive/pnmpc.hpp"
#include "simd/dispatch.hpp"

namespace dpc {
namespace {

// It keeps alive all that a controller refers to.
struct Parts {
  Parts(std::shared_ptr<Model> given, py::object owner, py::object sensors,
        py::object disturbance_sensors, const Array<int64_t>& measured_inputs, uint32_t horizon,
        uint32_t moves, uint32_t remembered)
      : model(std::move(given)),
        host(owner, model ? model->inputs : 0),
        screens{sensors, disturbance_sensors},
        horizon(horizon),
        moves(moves),
        remembered(remembered) {
    require(model != nullptr, "there is no model");
    measured = positions(measured_inputs, model->inputs);
    for (uint32_t i = 0; i < model->inputs; ++i) {
      if (!std::count(measured.begin(), measured.end(), i)) moved.push_back(i);
    }
    require(moves > 0 && moves <= horizon && !moved.empty() && model->outputs > 0,
            "there is nothing to move");
    require(
        screen(0).sensors.size() == model->outputs && screen(1).sensors.size() == measured.size(),
        "the screens do not fit the model");
  }

  Screen& screen(size_t i) { return screens[i].cast<Screen&>(); }
  Wiring wiring() {
    return {*model,         host,    screen(0), screen(1), kept(moved),
            kept(measured), horizon, moves,     remembered};
  }

  std::shared_ptr<Model> model;
  PythonHost host;
  py::object screens[2];
  std::vector<uint32_t> moved, measured;
  size_t horizon, moves, remembered;
};

// Lets other threads run meanwhile, so that setting up a controller does not hold up a loop.
ReleaseIfLong while_running(const Model& model, size_t steps = SIZE_MAX) {
  return ReleaseIfLong(dynamic_cast<const HostedModel*>(&model) ? 0 : steps);
}

// False for what the caller must convert first.
bool plain_preview(py::handle given, size_t width, size_t most, Preview& preview) {
  preview = {nullptr, 0};
  if (!width) return given.is_none();
  if ((preview.values = plain_sample(given, width))) return preview.rows = 1, true;
  if (Py_TYPE(given.ptr()) != py::detail::npy_api::get().PyArray_Type_ || !Array<>::check_(given))
    return false;
  const auto array = py::reinterpret_borrow<py::array>(given);
  if (array.ndim() != 2 || size_t(array.shape(1)) != width || !(array.flags() & kAligned))
    return false;
  preview = {static_cast<const double*>(array.data()), std::min<size_t>(array.shape(0), most)};
  return preview.rows;
}

// The status, or -1 for arguments that the caller must convert first.
template <class Controller, Status (Controller::*kStep)(const Sample&)>
int try_step(Controller& controller, py::handle y, py::handle setpoints, py::handle disturbances,
             py::handle manual) {
  const Loop& loop = controller.loop;
  const size_t p = loop.model.outputs, n_setpoints = std::is_same_v<Controller, OffsetLoop> ? 0 : p;
  Sample sample{plain_sample(y, p), {}, {}, plain_sample(manual, loop.u.size())};
  if (!sample.y || !(sample.manual || manual.is_none()) ||
      !plain_preview(setpoints, n_setpoints, loop.horizon, sample.setpoints) ||
      !plain_preview(disturbances, loop.measured.size(), loop.horizon, sample.disturbances))
    return -1;
  // Getting the GIL back can take longer than a linear model's whole step.
  const auto release = while_running(loop.model, loop.model.is_linear ? 0 : loop.horizon);
  return (controller.*kStep)(sample);
}

template <class Controller>
py::class_<Controller> bind_controller(py::module_& module, const char* name) {
  py::class_<Controller> bound(module, name);
  bound.def("fields", &fields<Controller>)
      .def("repair_state", &Controller::repair_state)
      .def("start",
           [](Controller& controller) {
             const auto release = while_running(controller.loop.model);
             controller.start();
           })
      .def("replay", [](Controller& controller, const Array<>& rows) {
        const size_t count = length(rows), width = controller.loop.history.width();
        const double* row = reading(rows, {count, width});
        const auto release = while_running(controller.loop.model, count);
        for (size_t k = 0; k < count; ++k) controller.replay(row + k * width);
      });
  return bound;
}

template <class Controller>
void bind_planning(py::class_<Controller>& bound) {
  bound.def("try_step", &try_step<Controller, &Controller::step>)
      .def("forecast", [](Controller& controller) {
        Array<> y({controller.loop.horizon, controller.loop.model.outputs});
        controller.planner.problem.forecast(controller.loop.x.data(), y.mutable_data());
        return y;
      });
}

Mpc* make_mpc(Parts& parts, const Array<int64_t>& blocks, const Array<int64_t>& linearised,
              const Array<>& spans) {
  const auto lengths = positions<size_t>(blocks, parts.horizon + 1);
  require(lengths.size() == parts.moves && !std::count(lengths.begin(), lengths.end(), 0u),
          "a block has no samples");
  return new Mpc(active_kernels().rows, parts.wiring(), kept(lengths),
                 kept(positions(linearised, parts.model->order())),
                 kept(copied(spans, parts.model->inputs)));
}

// As MPC predicts: the samples completed, the outputs and their step responses. The last is the
// linear model that it ran, if `linearised` has any states.
py::tuple predict(Model& model, const Array<int64_t>& moved, const Array<int64_t>& linearised,
                  const Array<>& spans, const Array<>& plan) {
  const size_t horizon = length(plan);
  require(horizon > 0, "the plan is empty");
  Predictor predictor(active_kernels().rows, model, kept(positions(moved, model.inputs)),
                      kept(positions(linearised, model.order())), kept(copied(spans, model.inputs)),
                      horizon);
  Array<> y({horizon, model.outputs}), steps({horizon, model.outputs, length(moved)});
  const double* inputs = reading(plan, {horizon, model.inputs});
  double *outputs = y.mutable_data(), *responses = steps.mutable_data();
  const size_t completed = [&] {
    const auto release = while_running(model, horizon);
    return predictor.predict(inputs, outputs, responses);
  }();
  return py::make_tuple(completed, y, steps,
                        Array<>(predictor.system.size(), predictor.system.data()));
}

}  // namespace

void bind_predictive(py::module_& module) {
  module.def("hosted_model", [](py::object host, uint32_t inputs, uint32_t outputs, uint32_t order,
                                bool is_linear) {
    return std::shared_ptr<Model>(
        new HostedModel(std::move(host), inputs, outputs, order, is_linear));
  });
  module.def("predict", &predict);
  py::class_<Parts>(module, "Parts")
      .def(py::init<std::shared_ptr<Model>, py::object, py::object, py::object,
                    const Array<int64_t>&, uint32_t, uint32_t, uint32_t>());
  py::class_<Planner>(module, "Planner")
      .def("fields", &fields<Planner>)
      .def("solve_from_sides", [](Planner& planner, size_t most_iterations) {
        planner.solver.forget(false), planner.solver.repair_state();
        return planner.solver.solve(most_iterations) == ActiveSet::kOptimal;
      });

  const py::keep_alive<1, 2> keeps_parts;
  bind_controller<OffsetLoop>(module, "OffsetLoop")
      .def(py::init([](Parts& parts) { return new OffsetLoop(parts.wiring()); }), keeps_parts)
      .def("try_step", &try_step<OffsetLoop, &OffsetLoop::observe>)
      .def("finish", [](OffsetLoop& filter, bool makes_move) { filter.loop.finish(makes_move); });

  auto pnmpc = bind_controller<Pnmpc>(module, "Pnmpc");
  bind_planning(pnmpc);
  pnmpc.def(py::init([](Parts& parts) { return new Pnmpc(active_kernels().rows, parts.wiring()); }),
            keeps_parts);

  auto mpc = bind_controller<Mpc>(module, "Mpc");
  bind_planning(mpc);
  mpc.def(py::init(&make_mpc), keeps_parts).def("tune_filter", [](Mpc& controller) {
    const auto release = while_running(controller.loop.model);
    controller.filter.tune();
  });
}

}  // namespace dpc
