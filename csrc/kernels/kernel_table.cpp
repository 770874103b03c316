#include "kernels/kernel_table.hpp"

#include "simd/vector.hpp"

#define DPC_QUOTE(text) #text
#define DPC_NAME(macro) DPC_QUOTE(macro)

namespace dpc::DPC_ISA {

RlsUpdate rls_update;
ReservoirRun reservoir_run;
ReservoirPairStep reservoir_pair_step;
NetworkRun network_run;
NetworkSensitivity sensitivity_in_double, sensitivity_in_float;
DrawPoints draw_points;
JudgePlants judge_plants;
SelectTerms select_terms;
PolynomialRun polynomial_run;
PolynomialLongRun polynomial_long_run;
PolynomialFilter polynomial_filter;
LinearRun linear_run;
NeuralRun neural_run;
NeuralErrors neural_errors;
NeuralFilter neural_filter;
IsWithin is_within;
extern const RowKernels row_kernels;

extern const KernelTable table;
const KernelTable table{DPC_NAME(DPC_ISA),
                        kLanes,
                        rls_update,
                        reservoir_run,
                        reservoir_pair_step,
                        network_run,
                        sensitivity_in_double,
                        sensitivity_in_float,
                        draw_points,
                        judge_plants,
                        select_terms,
                        polynomial_run,
                        polynomial_long_run,
                        polynomial_filter,
                        linear_run,
                        neural_run,
                        neural_errors,
                        neural_filter,
                        is_within,
                        row_kernels};

}  // namespace dpc::DPC_ISA
