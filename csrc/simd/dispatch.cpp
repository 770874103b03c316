#include "simd/dispatch.hpp"

#include <stdexcept>

namespace dpc {

namespace baseline {
extern const KernelTable table;
}
namespace avx2 {
extern const KernelTable table;
}
namespace avx512 {
extern const KernelTable table;
}

namespace {
const KernelTable* selected = nullptr;
}

std::vector<const KernelTable*> supported_kernels() {
  std::vector<const KernelTable*> tables{&baseline::table};
#ifdef DPC_X86
  if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
    tables.push_back(&avx2::table);
    if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
        __builtin_cpu_supports("avx512vl")) {
      tables.push_back(&avx512::table);
    }
  }
#endif
  return tables;
}

const KernelTable& active_kernels() {
  if (!selected) selected = supported_kernels().back();
  return *selected;
}

void select_kernels(const std::string& name) {
  std::string choices;
  for (const KernelTable* table : supported_kernels()) {
    if (name == table->name) {
      selected = table;
      return;
    }
    choices += (choices.empty() ? "" : ", ") + std::string(table->name);
  }
  throw std::invalid_argument("DPCFAST_SIMD is '" + name + "'; this machine supports " + choices);
}

}  // namespace dpc
