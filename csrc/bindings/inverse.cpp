#include "kernels/inverse/inverse.hpp"

#include "bindings/arrays.hpp"
#include "bindings/rls.hpp"

namespace dpc {
namespace {

struct Inverse : InverseLoop {
  template <class... Settings>
  Inverse(std::shared_ptr<PackedReservoir> reservoir, Rls& rls, Settings... settings)
      : InverseLoop(reservoir, rls.state, settings...), rls(rls) {}

  Rls& rls;
};

std::vector<Range> ranges(const Array<>& pairs) {
  std::vector<Range> result(length(pairs));
  const double* pair = reading(pairs, {result.size(), 2});
  for (Range& range : result) range = {(pair[0] + pair[1]) / 2, (pair[1] - pair[0]) / 2}, pair += 2;
  return result;
}

std::unique_ptr<Inverse> make_inverse(std::shared_ptr<PackedReservoir> reservoir, Rls& rls,
                                      uint16_t delay, const Array<>& input_range,
                                      const Array<>& output_range, double fade,
                                      uint32_t exploration, double observer_gain,
                                      const Array<>& log_ratios) {
  require(reservoir && delay > 0 && length(input_range) > 0 && length(output_range) > 0 &&
              reservoir->view().drives == 2 * length(output_range) &&
              rls.state.features == reservoir->view().units &&
              rls.state.outputs == length(input_range),
          "the reservoir and the read-out do not fit the channels");
  std::vector<Range> inputs = ranges(input_range);
  const double* log_ratio = reading(log_ratios, {inputs.size()});
  for (Range& range : inputs) range.log_ratio = *log_ratio++;
  return std::make_unique<Inverse>(reservoir, rls, delay, inputs, ranges(output_range), fade,
                                   exploration, observer_gain);
}

// The status, or -1 for arguments that the caller must convert first.
int try_step(Inverse& loop, py::handle y, py::handle setpoint) {
  loop.rls.idle();
  const double* measured = plain_sample(y, loop.outputs.size());
  const double* target = plain_sample(setpoint, loop.outputs.size());
  return measured && target ? loop.step(measured, target) : -1;
}

size_t replay(Inverse& loop, const Array<>& u, const Array<>& y, size_t washout) {
  loop.rls.idle();
  const size_t samples = length(u);
  const double* inputs = reading(u, {samples, loop.inputs.size()});
  const double* outputs = reading(y, {samples, loop.outputs.size()});
  size_t learned;
  loop.rls.busy = true;
  {
    const ReleaseIfLong release(samples);
    learned = loop.replay(inputs, outputs, samples, washout);
  }
  loop.rls.busy = false;
  return learned;
}

void set_exploring(Inverse& loop, size_t samples) {
  require(samples <= loop.dither.size() / loop.inputs.size(), "more exploring than dither");
  loop.exploring = samples;
}

// Writable views of the limits and the live state.
py::dict arrays(py::handle owner) {
  Inverse& loop = owner.cast<Inverse&>();
  const size_t m = loop.inputs.size();
  py::dict views;
  const auto add = [&](const char* name, std::vector<size_t> shape, const double* values) {
    views[name] = Array<>(shape, values, owner);
  };
  add("u", {m}, loop.u.data());
  add("u_min", {m}, loop.lower.data());
  add("u_max", {m}, loop.upper.data());
  add("du_max", {m}, loop.largest_move.data());
  add("offset", {m}, loop.offset.data());
  add("miss", {m}, loop.miss.data());
  add("dither", {loop.dither.size() / m, m}, loop.dither.data());
  add("past_u", {loop.delay, m}, loop.past_u.data());
  add("past_y", {loop.delay, loop.outputs.size()}, loop.past_y.data());
  add("learner", {loop.units}, loop.learner());
  add("actor", {loop.units}, loop.actor());
  return views;
}

}  // namespace

void bind_inverse(py::module_& module) {
  py::class_<Inverse>(module, "InverseLoop")
      .def(py::init(&make_inverse), py::keep_alive<1, 3>())
      .def_readwrite("learning", &Inverse::learning)
      .def_readwrite("manual", &Inverse::manual)
      .def_readwrite("returning", &Inverse::returning)
      .def_property(
          "exploring", [](const Inverse& loop) { return loop.exploring; }, &set_exploring)
      .def("try_step", &try_step)
      .def("replay", &replay)
      .def("arrays", &arrays);
}

}  // namespace dpc
