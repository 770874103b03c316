// The two rare jobs that a compiled step leaves to its owner.
#pragma once

#include "kernels/control/status.hpp"
#include "simd/storage.hpp"

namespace dpc {

class Planner;

// On its own it declines both.
class Host : public Polymorphic {
 public:
  // Puts a model whose state is lost at rest at `u`.
  virtual bool restart(const double*) { return false; }
  // Solves a QP whose answer the planner could not verify, and writes its x.
  virtual bool rescue(Planner&) { return false; }
};

}  // namespace dpc
