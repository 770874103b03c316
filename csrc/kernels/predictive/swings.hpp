// Swings of the inputs that do not die away, and how far MPC has slowed down for them.
//
// A swing is the loop's own if it keeps a steady period while it grows, or if it
// goes from limit to limit. One from outside, or from a sticking valve, keeps its size.
#pragma once

#include "kernels/predictive/move_problem.hpp"

namespace dpc {

class Swings {
 public:
  explicit Swings(size_t inputs) : inputs_(inputs) {}

  // `error` is the largest of the outputs', in multiples of their noise, and `surprise` the same of
  // the errors of prediction.
  void note(const Buffer<double>& u, const Buffer<InputTuning>& limits, double error,
            double surprise, bool has_new_aim);
  void forget();
  void repair_state();

  bool is_swinging(size_t input) const;
  bool is_slowed() const { return halvings_ > 0; }
  double weight_factor() const { return std::pow(of_weights_, halvings_); }
  double filter_factor() const { return std::pow(of_filter_, halvings_); }

  template <class Visit>
  void settings(Visit visit) {
    visit("most_halvings", most_halvings_);
    visit("recovery", recovery_);
    visit("halving_of_weights", of_weights_);
    visit("halving_of_filter", of_filter_);
  }
  template <class Visit>
  void state(Visit visit) {
    visit("swings.turns", inputs_);
    visit("swings.halvings", halvings_);
    visit("swings.quiet", quiet_);
    visit("swings.failures", failures_);
    visit("swings.trying", is_trying_);
  }

 private:
  // A half-swing goes from one turn to the next. Positions are in spans.
  struct Input {
    double direction, extreme, turn, age;
    double since_step;              // of a set-point
    double error;                   // the largest in this half-swing
    double last, before, duration;  // the last two sizes, and the last one's samples
    double period, was_at_limit, dip, backtrack;
    // Of the half-swings in a row that have lasted: all, and the large ones.
    double streak, count;
    double growths;  // the last so many have grown
    double judged;   // the count when the speed was last lowered
    double is_own;
  };

  void turn(Input& input, bool is_at_limit);
  void adjust(double surprise);

  Buffer<Input> inputs_;
  double most_halvings_ = 0, recovery_ = 1;
  double of_weights_ = 1, of_filter_ = 1;  // what each halving multiplies them by
  double halvings_ = 0, quiet_ = 0, failures_ = 0;
  bool is_trying_ = false;
};

}  // namespace dpc
