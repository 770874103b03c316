// A controller's owner and a stepper that are written in Python, as the compiled step sees them.
//
// Both call the methods of a dpcfast.control.predictive._host.Host, which give None for a failure.
#pragma once

#include "bindings/arrays.hpp"
#include "kernels/predictive/planner.hpp"
#include "kernels/stepping/model.hpp"

namespace dpc {

class PythonHost : public Host {
 public:
  PythonHost(py::object host, size_t inputs) : host_(std::move(host)), inputs_(inputs) {}

  bool restart(const double* u) override {
    const py::gil_scoped_acquire lock;
    return host_.attr("restart")(Array<>(inputs_, u)).cast<bool>();
  }
  bool rescue(Planner& planner) override {
    const py::gil_scoped_acquire lock;
    return host_.attr("rescue")(py::cast(&planner, py::return_value_policy::reference))
        .cast<bool>();
  }

 private:
  py::object host_;
  size_t inputs_;
};

class HostedModel : public Model {
 public:
  HostedModel(py::object host, uint32_t inputs, uint32_t outputs, uint32_t order, bool is_linear)
      : Model(inputs, outputs, is_linear, 0, {}), host_(std::move(host)), order_(order) {}

  void reserve(size_t, size_t, size_t) override {}
  bool output(double* y) override { return take(host_.attr("output")(), {outputs}, y); }

  bool advance(const double* u, double* y, const Directions* d) override {
    if (!d) return take(host_.attr("advance")(Array<>(inputs, u)), {outputs}, y);
    const auto columns = [&](const double* rows, size_t count) {
      return py::array_t<double>({count, d->count}, {d->stride * sizeof(double), sizeof(double)},
                                 rows);
    };
    const py::object found = host_.attr("advance_along")(
        Array<>(inputs, u), columns(d->states, order_), columns(d->inputs, inputs));
    if (found.is_none()) return false;
    const py::tuple parts = found;
    const Array<> stacked = py::object(parts[1]);
    const double* row = reading(stacked, {order_ + outputs, d->count});
    for (size_t i = 0; i < order_ + outputs; ++i, row += d->count) {
      std::copy_n(row, d->count,
                  i < order_ ? d->states + i * d->stride : d->outputs + (i - order_) * d->stride);
    }
    return take(parts[0], {outputs}, y);
  }

  size_t roll_out(const double* plan, size_t horizon, const Moves& moves, bool, double* y,
                  double* sensitivity) override {
    const py::object found = host_.attr("roll_out")(Array<>({horizon, inputs}, plan), moves.count);
    if (found.is_none()) return 0;
    const py::tuple parts = found;
    take(parts[0], {horizon, outputs}, y);
    if (moves.count) take(parts[1], {horizon, outputs, moves.count}, sensitivity);
    return horizon;
  }

  bool is_defined_at(const double* u) override {
    return host_.attr("is_defined_at")(Array<>(inputs, u)).cast<bool>();
  }
  size_t order() const override { return order_; }
  bool read(double* x) override { return take(host_.attr("read")(), {order_}, x); }
  bool shift(const double* change) override {
    return !host_.attr("shift")(Array<>(order_, change)).is_none();
  }
  void remember() override { host_.attr("remember")(); }
  void recall() override { host_.attr("recall")(); }

 private:
  static bool take(const py::object& found, std::initializer_list<size_t> shape, double* into) {
    if (found.is_none()) return false;
    const Array<> array = found;
    std::copy_n(reading(array, shape), array.size(), into);
    return true;
  }

  py::object host_;
  size_t order_;
};

}  // namespace dpc
