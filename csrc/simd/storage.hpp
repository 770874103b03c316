// Storage on the heap, owned by code that is compiled once.
//
// A control step keeps all that it holds in these types, so that an exported controller can have
// export/static_storage.hpp in place of this file.
#pragma once

#include <cstddef>
#include <memory>
#include <new>
#include <stdexcept>
#include <vector>

namespace dpc {

// What export/static_storage.hpp would at most have needed for all that this thread has allocated.
inline thread_local size_t bytes_taken = 0;

template <class T, size_t kAlignment>
struct Allocator {
  using value_type = T;
  template <class Other>
  struct rebind {
    using other = Allocator<Other, kAlignment>;
  };
  static constexpr bool kIsPlain = kAlignment <= __STDCPP_DEFAULT_NEW_ALIGNMENT__;

  Allocator() = default;
  template <class Other>
  Allocator(const Allocator<Other, kAlignment>&) {}

  T* allocate(size_t count) {
    const size_t bytes = count * sizeof(T);
    bytes_taken += bytes + kAlignment;
    return static_cast<T*>(kIsPlain ? ::operator new(bytes)
                                    : ::operator new(bytes, std::align_val_t{kAlignment}));
  }
  void deallocate(T* memory, size_t) {
    kIsPlain ? ::operator delete(memory) : ::operator delete(memory, std::align_val_t{kAlignment});
  }
  bool operator==(const Allocator&) const { return true; }
  bool operator!=(const Allocator&) const { return false; }
};

template <class T>
using Buffer = std::vector<T, Allocator<T, 8>>;
template <class T>
using Aligned = std::vector<T, Allocator<T, 64>>;
template <class T>
using Shared = std::shared_ptr<T>;

// The base of every class with virtual functions.
struct Polymorphic {
  virtual ~Polymorphic() = default;
};

// For a constructor whose arguments are unsound.
[[noreturn]] inline void refuse(const char* reason) { throw std::invalid_argument(reason); }

}  // namespace dpc
