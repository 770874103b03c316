// A plant's own equations, which Numba integrates. Its state is theirs, then the inputs in force,
// the parameters and the step size.
//
// Derivatives are finite differences. The nudged runs go side by side with the plain one, so the
// processor works on one while another waits for its last result.
#pragma once

#include "kernels/stepping/model.hpp"

namespace dpc {

// See `_entry` in dpcfast/plants/_integrators.py.
struct Integrator {
  struct Sizes {
    int64_t runs, samples, states, inputs, parameters, outputs;
  };
  int64_t (*entry)(const void* equations, const Sizes* sizes, double* x, const double* u,
                   const double* p, double* y, double* steps, double dt, double tolerance);
  const void* equations;
  Sizes sizes;
  double dt, tolerance;  // 0 for fixed steps
};

class IntegratedModel : public Model {
 public:
  // An input is nudged by its entry of `nudges`, but not past `highest`, and a direction by
  // `share`.
  IntegratedModel(Integrator integrator, Buffer<double> nudges, Buffer<double> highest,
                  double share);

  void reserve(size_t horizon, size_t moves, size_t directions) override;
  bool output(double* y) override;
  bool advance(const double* u, double* y, const Directions* directions) override;
  size_t roll_out(const double* plan, size_t horizon, const Moves& moves, bool exact, double* y,
                  double* sensitivity) override;
  bool shift(const double* change) override;

 private:
  size_t integrate(size_t runs, size_t samples, const double* u, double* y);
  void start();
  void branch(size_t run);
  bool nudge_moves(const Moves& moves, size_t started, size_t before, double* sensitivity);
  bool nudge_states(const Moves& moves, size_t started, double* sensitivity);

  Integrator integrator_;
  const Buffer<double> sizes_, highest_;
  const double share_;
  const size_t n_;
  Buffer<double> x_, u_, y_, steps_;  // a row for each run, and the plain one first
  Buffer<double> nudges_, state_nudges_;
  Buffer<double> changes_, next_changes_;  // (moves, states): what each nudged move has done
  Buffer<size_t> run_of_input_;
};

}  // namespace dpc
