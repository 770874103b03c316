// A function of a model's inputs, as a program for a stack.
#pragma once

#include <cmath>
#include <utility>

#include "simd/storage.hpp"

namespace dpc {

class Formula {
 public:
  // In the order of OPERATIONS in dpcfast/models/narmax/_coordinate.py.
  enum Operation {
    kNumber,
    kInput,
    kSqrt,
    kExp,
    kLog,
    kSin,
    kCos,
    kTanh,
    kAbs,
    kAdd,
    kSubtract,
    kMultiply,
    kDivide,
    kPower
  };
  struct Instruction {
    Operation operation;
    double argument;
  };
  struct Dual {
    double value, slope;
  };

  explicit Formula(Buffer<Instruction> program)
      : program_(std::move(program)), stack_(program_.size()) {}

  // At `u` with `nudge` added to one input, and the derivative by that input.
  Dual operator()(const double* u, size_t input = 0, double nudge = 0) {
    size_t depth = 0;
    for (const auto [operation, argument] : program_) {
      if (operation == kNumber) {
        stack_[depth++] = {argument, 0};
      } else if (operation == kInput) {
        const bool is_nudged = size_t(argument) == input;
        stack_[depth++] = {u[size_t(argument)] + is_nudged * nudge, double(is_nudged)};
      } else if (operation < kAdd) {
        Dual& x = stack_[depth - 1];
        const Dual result = of_one(operation, x.value);
        x = {result.value, chained(result.slope, x)};
      } else {
        --depth;
        stack_[depth - 1] = of_two(operation, stack_[depth - 1], stack_[depth]);
      }
    }
    return stack_[0];
  }

  // An infinite one, as of √u at 0, gives way to a secant.
  double slope(const double* u, size_t input, double nudge) {
    const Dual here = (*this)(u, input);
    double found = here.slope;
    for (const double step : {nudge, -nudge}) {
      if (!std::isfinite(found)) found = ((*this)(u, input, step).value - here.value) / step;
    }
    return found;
  }

 private:
  // The outer derivative of a constant need not exist.
  static double chained(double outer, Dual inner) { return inner.slope ? outer * inner.slope : 0; }

  static Dual of_one(Operation operation, double x) {
    switch (operation) {
      case kSqrt:
        return {std::sqrt(x), 0.5 / std::sqrt(x)};
      case kExp:
        return {std::exp(x), std::exp(x)};
      case kLog:
        return {std::log(x), 1 / x};
      case kSin:
        return {std::sin(x), std::cos(x)};
      case kCos:
        return {std::cos(x), -std::sin(x)};
      case kTanh:
        return {std::tanh(x), 1 - std::tanh(x) * std::tanh(x)};
      default:
        return {std::abs(x), x < 0 ? -1.0 : 1.0};
    }
  }

  static Dual of_two(Operation operation, Dual a, Dual b) {
    switch (operation) {
      case kAdd:
        return {a.value + b.value, a.slope + b.slope};
      case kSubtract:
        return {a.value - b.value, a.slope - b.slope};
      case kMultiply:
        return {a.value * b.value, chained(b.value, a) + chained(a.value, b)};
      case kDivide: {
        const double ratio = a.value / b.value;
        return {ratio, chained(1 / b.value, a) + chained(-ratio / b.value, b)};
      }
      default: {
        const double power = std::pow(a.value, b.value);
        return {power, chained(b.value * std::pow(a.value, b.value - 1), a) +
                           chained(power * std::log(a.value), b)};
      }
    }
  }

  Buffer<Instruction> program_;
  Buffer<Dual> stack_;
};

}  // namespace dpc
