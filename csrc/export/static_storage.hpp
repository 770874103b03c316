// The types of simd/storage.hpp for an exported controller, which has no heap.
//
// They take their memory from one static block while the controller is built, and none after that.
// Nothing is given back: building it again starts at the block's beginning.
#pragma once

#include <algorithm>
#include <cfloat>
#include <cstddef>
#include <initializer_list>
#include <new>
#include <utility>

#if defined(__FAST_MATH__) || __FINITE_MATH_ONLY__
#error "The controller needs NaN and infinity: build it without -ffast-math or -ffinite-math-only"
#endif
static_assert(sizeof(double) == 8 && FLT_EVAL_METHOD != 2,
              "The controller needs arithmetic in 64-bit doubles; on x86 add -msse2 -mfpmath=sse");

// No pure virtual function is ever called, and so Clang, like GCC, needs no C++ library for them.
#if defined(__clang__) && defined(__ELF__)
asm(".weak __cxa_pure_virtual");
#endif

namespace dpc {

// Only a folder that was edited can get here: the library took the same arguments and more memory.
[[noreturn]] inline void refuse(const char*) { __builtin_trap(); }

struct Block {
  unsigned char* start;  // aligned to 64 bytes
  size_t size, used;

  __attribute__((noinline)) void* take(size_t bytes, size_t alignment) {
    const size_t first = (used + alignment - 1) / alignment * alignment;
    used = first + bytes;
    if (used > size) refuse("the block is too small");
    return start + first;
  }
};

// Not inline: GCC would share that between shared libraries that were exported with one name.
static Block block;

template <class T, class... Arguments>
T* make(Arguments&&... arguments) {
  return new (block.take(sizeof(T), alignof(T))) T(std::forward<Arguments>(arguments)...);
}

// The part of std::vector that the step uses.
template <class T, size_t kAlignment>
class StaticVector {
 public:
  StaticVector() = default;
  explicit StaticVector(size_t size, const T& value = T()) { resize(size, value); }
  template <class Other>
  StaticVector(const Other* first, const Other* last) {
    reserve(last - first);
    for (; first != last; ++first) new (data_ + size_++) T(*first);
  }
  StaticVector(std::initializer_list<T> values) : StaticVector(values.begin(), values.end()) {}
  StaticVector(const StaticVector& other) : StaticVector(other.begin(), other.end()) {}
  StaticVector(StaticVector&& other) { swap(other); }

  StaticVector& operator=(const StaticVector& other) {
    resize(other.size_);
    std::copy(other.begin(), other.end(), data_);
    return *this;
  }
  StaticVector& operator=(StaticVector&& other) { return swap(other), *this; }
  void swap(StaticVector& other) {
    std::swap(data_, other.data_), std::swap(size_, other.size_), std::swap(room_, other.room_);
  }

  __attribute__((noinline)) void resize(size_t size, const T& value = T()) {
    reserve(size);
    for (; size_ < size; ++size_) new (data_ + size_) T(value);
    size_ = size;
  }
  void push_back(T value) {
    if (size_ == room_) reserve(std::max<size_t>(1, 2 * size_));
    new (data_ + size_++) T(std::move(value));
  }

  size_t size() const { return size_; }
  bool empty() const { return !size_; }
  T* data() { return data_; }
  T* begin() { return data_; }
  T* end() { return data_ + size_; }
  T& back() { return data_[size_ - 1]; }
  T& operator[](size_t i) { return data_[i]; }
  const T* data() const { return data_; }
  const T* begin() const { return data_; }
  const T* end() const { return data_ + size_; }
  const T& back() const { return data_[size_ - 1]; }
  const T& operator[](size_t i) const { return data_[i]; }

 private:
  __attribute__((noinline)) void reserve(size_t room) {
    if (room <= room_) return;
    T* moved = static_cast<T*>(block.take(room * sizeof(T), kAlignment));
    for (size_t i = 0; i < size_; ++i) new (moved + i) T(std::move(data_[i]));
    data_ = moved, room_ = room;
  }

  T* data_ = nullptr;
  size_t size_ = 0, room_ = 0;
};

template <class T>
using Buffer = StaticVector<T, 8>;
template <class T>
using Aligned = StaticVector<T, 64>;
template <class T>
using Shared = T*;

// Nothing is destroyed, and a virtual destructor would link the heap's operator delete.
struct Polymorphic {};

}  // namespace dpc
