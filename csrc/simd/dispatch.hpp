// The choice of instruction set.
#pragma once

#include <string>
#include <vector>

#include "kernels/kernel_table.hpp"

namespace dpc {

// The instruction sets that this build and this processor both have, narrowest first.
std::vector<const KernelTable*> supported_kernels();

// The kernels that new objects take: the widest supported, unless others were selected.
const KernelTable& active_kernels();

// Objects that already exist keep their kernels, since their data is laid out for them.
void select_kernels(const std::string& name);

}  // namespace dpc
