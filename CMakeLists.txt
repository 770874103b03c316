cmake_minimum_required(VERSION 3.18...3.31)
project(dpcfast LANGUAGES CXX)

if(NOT CMAKE_CXX_COMPILER_ID MATCHES "GNU|Clang")
  message(FATAL_ERROR "dpcfast needs GCC or Clang: its kernels are written over their vector types")
endif()

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
add_compile_options(-Wall -Wextra -ffp-contract=fast -fno-math-errno)
include_directories(csrc)

option(DPC_SANITIZE "Stop at the first memory error or undefined behaviour" OFF)
if(DPC_SANITIZE)
  set(sanitizers -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all)
  add_compile_options(${sanitizers} -O1 -g1 -fno-omit-frame-pointer -D_GLIBCXX_ASSERTIONS)
  add_link_options(${sanitizers})
endif()

find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)
find_package(pybind11 CONFIG REQUIRED)

# NO_EXTRAS turns off link-time optimisation, which could move code between instruction sets.
pybind11_add_module(_core NO_EXTRAS
  csrc/bindings/control.cpp
  csrc/bindings/esn.cpp
  csrc/bindings/experiment.cpp
  csrc/bindings/export.cpp
  csrc/bindings/ic.cpp
  csrc/bindings/inverse.cpp
  csrc/bindings/linear.cpp
  csrc/bindings/module.cpp
  csrc/bindings/narmax_running.cpp
  csrc/bindings/narmax_selection.cpp
  csrc/bindings/neural.cpp
  csrc/bindings/predictive.cpp
  csrc/bindings/process.cpp
  csrc/bindings/reading.cpp
  csrc/bindings/rls.cpp
  csrc/bindings/stepping.cpp
  csrc/kernels/control/pid.cpp
  csrc/kernels/control/screen.cpp
  csrc/kernels/experiment/design_cost.cpp
  csrc/kernels/experiment/design_solver.cpp
  csrc/kernels/ic/corners.cpp
  csrc/kernels/inverse/inverse.cpp
  csrc/kernels/narmax/free_run.cpp
  csrc/kernels/narmax/ols_panels.cpp
  csrc/kernels/predictive/active_set.cpp
  csrc/kernels/predictive/factors.cpp
  csrc/kernels/predictive/guess.cpp
  csrc/kernels/predictive/kalman.cpp
  csrc/kernels/predictive/loop.cpp
  csrc/kernels/predictive/monitor.cpp
  csrc/kernels/predictive/move_problem.cpp
  csrc/kernels/predictive/mpc.cpp
  csrc/kernels/predictive/offset_loop.cpp
  csrc/kernels/predictive/planner.cpp
  csrc/kernels/predictive/pnmpc.cpp
  csrc/kernels/predictive/predictor.cpp
  csrc/kernels/predictive/steady_state.cpp
  csrc/kernels/predictive/swings.cpp
  csrc/kernels/process/drift.cpp
  csrc/kernels/process/path.cpp
  csrc/kernels/process/sampling.cpp
  csrc/kernels/reading/cells.cpp
  csrc/kernels/stepping/delayed_model.cpp
  csrc/kernels/stepping/integrated_model.cpp
  csrc/kernels/stepping/linear_model.cpp
  csrc/kernels/stepping/network_model.cpp
  csrc/kernels/stepping/neural_model.cpp
  csrc/kernels/stepping/path_model.cpp
  csrc/kernels/stepping/polynomial_model.cpp
  csrc/simd/dispatch.cpp)
target_compile_definitions(_core PRIVATE DPC_ISA=baseline)

function(add_kernels instruction_set)
  add_library(kernels_${instruction_set} OBJECT
    csrc/kernels/esn/reservoir.cpp
    csrc/kernels/esn/sensitivity.cpp
    csrc/kernels/ic/sampling.cpp
    csrc/kernels/kernel_table.cpp
    csrc/kernels/linear/recursion.cpp
    csrc/kernels/magnitude_check.cpp
    csrc/kernels/narmax/free_run_lanes.cpp
    csrc/kernels/narmax/ols.cpp
    csrc/kernels/narmax/polynomial.cpp
    csrc/kernels/neural/normal_equations.cpp
    csrc/kernels/neural/running.cpp
    csrc/kernels/rls/rls.cpp
    csrc/kernels/rows/rows.cpp)
  target_compile_definitions(kernels_${instruction_set} PRIVATE DPC_ISA=${instruction_set})
  target_compile_options(kernels_${instruction_set} PRIVATE ${ARGN})
  target_link_libraries(_core PRIVATE kernels_${instruction_set})
endfunction()

add_kernels(baseline)

# Ask the compiler, not the host: they differ in cross and universal builds.
include(CheckCXXSourceCompiles)
check_cxx_source_compiles("
  #ifndef __x86_64__
  #error
  #endif
  int main() {}" DPC_X86)
if(DPC_X86)
  add_kernels(avx2 -mavx2 -mfma)
  add_kernels(avx512 -mavx512f -mavx512dq -mavx512vl -mfma)
  target_compile_definitions(_core PRIVATE DPC_X86)
endif()

install(TARGETS _core DESTINATION dpcfast)
# export_c hands the step's own sources to the user.
install(DIRECTORY csrc/export csrc/kernels csrc/simd DESTINATION dpcfast/csrc)
