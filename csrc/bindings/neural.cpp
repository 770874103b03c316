#include "bindings/arrays.hpp"
#include "kernels/rows/sparse_rows.hpp"
#include "simd/dispatch.hpp"

namespace dpc {
namespace {

// A network, and the stretches of a table that it runs along, each from a state of its own.
class Runs {
 public:
  // `bounds` has each stretch's first row, and then the number of rows.
  Runs(const Array<>& v, const Array<>& m, const Array<>& starts, const Array<>& u,
       const Array<int64_t>& bounds, size_t unknowns = 0)
      : rows(length(u)), count(length(starts)), bounds_(positions<size_t>(bounds, rows + 1)) {
    const size_t order = length(starts, 1), inputs = length(u, 1), units = length(v),
                 z = order + inputs + 1, height = length(m);
    require(order && height > order && bounds_.size() == count + 1 && bounds_.front() == 0 &&
                bounds_.back() == rows && std::is_sorted(bounds_.begin(), bounds_.end()),
            "the network or the stretches do not fit the table");
    u_ = reading(u, {rows, inputs});
    starts_ = reading(starts, {count, order});
    v_columns_ = columns(reading(v, {units, z}), units, z);
    m_columns_ = columns(reading(m, {height, z + units}), height, z + units);
    net = {order,         inputs,         height - order,    units,
           padded(units), padded(height), v_columns_.data(), m_columns_.data()};
    scratch.resize(neural_scratch(net, padded(unknowns)));
  }

  // visit(stretch, its first row, its inputs, its length, its state)
  template <class Visit>
  void each(Visit visit) {
    const ReleaseIfLong release(rows);
    std::vector<double> x(net.order);
    for (size_t i = 0; i < count; ++i) {
      std::copy_n(starts_ + i * net.order, net.order, x.begin());
      visit(i, bounds_[i], u_ + bounds_[i] * net.inputs, bounds_[i + 1] - bounds_[i], x.data());
    }
  }

  const KernelTable& kernels = active_kernels();
  const size_t rows, count;
  NeuralView net;
  Aligned<double> scratch;

 private:
  static Aligned<double> columns(const double* matrix, size_t height, size_t width) {
    Aligned<double> result(width * padded(height));
    for (size_t i = 0; i < height; ++i) {
      for (size_t j = 0; j < width; ++j) result[j * padded(height) + i] = *matrix++;
    }
    return result;
  }

  const std::vector<size_t> bounds_;
  const double *u_, *starts_;
  Aligned<double> v_columns_, m_columns_;
};

Array<> zeros(std::vector<size_t> shape) {
  Array<> array(shape);
  std::fill_n(array.mutable_data(), array.size(), 0.0);
  return array;
}

py::tuple run(const Array<>& v, const Array<>& m, const Array<>& starts, const Array<>& u,
              const Array<int64_t>& bounds) {
  Runs runs(v, m, starts, u, bounds);
  const NeuralView& net = runs.net;
  Array<> outputs({runs.rows, net.outputs}), states({runs.rows, net.order});
  double *y = outputs.mutable_data(), *xs = states.mutable_data();
  runs.each([&](size_t, size_t first, const double* inputs, size_t steps, double* x) {
    runs.kernels.neural_run(net, inputs, steps, x, runs.scratch.data(), y + first * net.outputs,
                            xs + first * net.order);
  });
  return py::make_tuple(outputs, states);
}

Array<> filter(const Array<>& v, const Array<>& m, const Array<>& starts, const Array<>& u,
               const Array<int64_t>& bounds, const Array<>& measured, const Array<>& first_variance,
               const Array<>& step_variance, const Array<>& output_variance) {
  Runs runs(v, m, starts, u, bounds);
  const NeuralView& net = runs.net;
  const double *y = reading(measured, {runs.rows, net.outputs}),
               *p = reading(first_variance, {net.order}), *q = reading(step_variance, {net.order}),
               *r = reading(output_variance, {net.outputs});
  Array<> states({runs.rows, net.order});
  double* xs = states.mutable_data();
  runs.each([&](size_t, size_t first, const double* inputs, size_t steps, double* x) {
    runs.kernels.neural_filter(net, inputs, y + first * net.outputs, steps, x, runs.scratch.data(),
                               p, q, r, xs + first * net.order);
  });
  return states;
}

// (stretches, outputs)
Array<> squared_errors(const Array<>& v, const Array<>& m, const Array<>& starts, const Array<>& u,
                       const Array<int64_t>& bounds, const Array<>& measured) {
  Runs runs(v, m, starts, u, bounds);
  const NeuralView& net = runs.net;
  const double* y = reading(measured, {runs.rows, net.outputs});
  Array<> result = zeros({runs.count, net.outputs});
  double* squares = result.mutable_data();
  runs.each([&](size_t i, size_t first, const double* inputs, size_t steps, double* x) {
    runs.kernels.neural_errors(net, inputs, y + first * net.outputs, steps, x, runs.scratch.data(),
                               squares + i * net.outputs, nullptr, nullptr);
  });
  return result;
}

// `free` lists the unknown entries of V and M, laid end to end, and `sizes` gives each one's unit.
// Returns JᵀJ and Jᵀe for these. Then for each stretch's first state, the rows of JᵀJ (by itself,
// and then by the entries) and of Jᵀe.
py::tuple normal_equations(const Array<>& v, const Array<>& m, const Array<>& starts,
                           const Array<>& u, const Array<int64_t>& bounds, const Array<>& measured,
                           const Array<>& weights, const Array<int64_t>& free, const Array<>& sizes,
                           size_t stride) {
  const size_t n = length(starts, 1), count = length(free), all = n + count, width = padded(all);
  Runs runs(v, m, starts, u, bounds, all);
  const NeuralView& net = runs.net;
  const size_t z = length(v, 1), features = z + net.units, height = n + net.outputs;
  const double *y = reading(measured, {runs.rows, net.outputs}), *size = reading(sizes, {count});
  require(stride > 0, "the stride must be positive");

  std::vector<uint32_t> unit(width, net.units), feature(width);
  Aligned<double> reach(height * width), gram(width * width), gradient(width);
  size_t c = n;
  for (const size_t entry : positions<size_t>(free, v.size() + m.size())) {
    if (entry < size_t(v.size())) {
      unit[c] = entry / z, feature[c] = entry % z;
      for (size_t q = 0; q < height; ++q)
        reach[q * width + c] = *size * m.data()[q * features + z + unit[c]];
    } else {
      feature[c] = (entry - v.size()) % features;
      reach[(entry - v.size()) / features * width + c] = *size;
    }
    ++c, ++size;
  }

  const NeuralUnknowns unknowns{width, unit.data(), feature.data(), reach.data()};
  const NormalEquations equations{reading(weights, {net.outputs}), stride, gram.data(),
                                  gradient.data()};
  const auto product = [&](size_t i, size_t j) {
    return gram[std::max(i, j) * width + std::min(i, j)];
  };
  Array<> own_gram({runs.count, n, all}), own_gradient({runs.count, n});
  double *own = own_gram.mutable_data(), *pulls = own_gradient.mutable_data();
  std::vector<double> squares(net.outputs);
  runs.each([&](size_t, size_t first, const double* inputs, size_t steps, double* x) {
    runs.kernels.neural_errors(net, inputs, y + first * net.outputs, steps, x, runs.scratch.data(),
                               squares.data(), &unknowns, &equations);
    for (size_t i = 0; i < n; ++i) {
      for (size_t j = 0; j < all; ++j) *own++ = product(i, j);
      *pulls++ = std::exchange(gradient[i], 0);
    }
    for (size_t j = 0; j < all; ++j) std::fill_n(&gram[j * width], n, 0.0);
  });

  Array<> shared_gram({count, count});
  double* shared = shared_gram.mutable_data();
  for (size_t i = n; i < all; ++i) {
    for (size_t j = n; j < all; ++j) *shared++ = product(i, j);
  }
  return py::make_tuple(shared_gram, Array<>(count, gradient.data() + n), own_gram, own_gradient);
}

}  // namespace

void bind_neural(py::module_& module) {
  module.def("neural_run", &run);
  module.def("neural_filter", &filter);
  module.def("neural_squared_errors", &squared_errors);
  module.def("neural_normal_equations", &normal_equations);
}

}  // namespace dpc
