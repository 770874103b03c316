// What an export must know to size its memory.
#include "bindings/arrays.hpp"
#include "export/resting_host.hpp"
#include "kernels/control/pid.hpp"
#include "kernels/predictive/mpc.hpp"
#include "kernels/predictive/pnmpc.hpp"
#include "kernels/stepping/delayed_model.hpp"
#include "kernels/stepping/linear_model.hpp"
#include "kernels/stepping/network_model.hpp"
#include "kernels/stepping/neural_model.hpp"
#include "kernels/stepping/path_model.hpp"
#include "kernels/stepping/polynomial_model.hpp"

#define DPC_SIZE(Class) sizes[#Class] = sizeof(Class)

namespace dpc {

void bind_export(py::module_& module) {
  module.def("bytes_taken", [] { return bytes_taken; });
  module.def("make_resting_host", [](Model& model) { RestingHost(Rest{}, model, nullptr); });
  module.def("class_sizes", [] {
    py::dict sizes;
    DPC_SIZE(Pid), DPC_SIZE(Mpc), DPC_SIZE(Pnmpc), DPC_SIZE(Screen), DPC_SIZE(SparseRows);
    DPC_SIZE(LinearModel), DPC_SIZE(PathModel), DPC_SIZE(DelayedModel), DPC_SIZE(NetworkModel);
    DPC_SIZE(NeuralModel), DPC_SIZE(PolynomialModel), DPC_SIZE(PackedPolynomial);
    DPC_SIZE(PackedReservoir), DPC_SIZE(PackedNetwork), DPC_SIZE(RestingHost);
    return sizes;
  });
}

}  // namespace dpc
