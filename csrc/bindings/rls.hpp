#pragma once

#include <stdexcept>
#include <vector>

#include "kernels/rls/rls_state.hpp"

namespace dpc {

struct Rls {
  RlsState state;
  std::vector<double> error;
  bool busy = false;  // touched only with the GIL held

  RlsState& idle() {
    if (busy) throw std::runtime_error("this RLS is being updated by another thread");
    return state;
  }
};

}  // namespace dpc
