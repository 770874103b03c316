// The vector types that the kernels are written over.
//
// A file that includes this one is compiled once for each instruction set, inside the namespace
// DPC_ISA. It must use no inline function from outside that namespace (std::min, say): the linker
// would keep one copy, perhaps the AVX-512 one, for all callers.
#pragma once

#include <cstddef>
#include <cstdint>
#include <utility>

#define DPC_INLINE inline __attribute__((always_inline))
#define DPC_INLINE_LAMBDA __attribute__((always_inline))
#define DPC_APART __attribute__((noinline))  // a loop that needs the registers to itself
#define DPC_UNROLL _Pragma("GCC unroll 32")

namespace dpc::DPC_ISA {

#if defined(__AVX512F__)
constexpr size_t kVectorBytes = 64;
constexpr size_t kRegisters = 32;
#elif defined(__AVX2__)
constexpr size_t kVectorBytes = 32;
constexpr size_t kRegisters = 16;
#else
constexpr size_t kVectorBytes = 16;
constexpr size_t kRegisters = 16;
#endif

template <class T>
struct VectorOf {
  typedef T Type __attribute__((vector_size(kVectorBytes)));
  typedef T InMemory __attribute__((vector_size(kVectorBytes), aligned(alignof(T))));
};

template <class T>
using Vector = typename VectorOf<T>::Type;
template <class T>
constexpr size_t kLanesOf = kVectorBytes / sizeof(T);

using Doubles = Vector<double>;
using Integers = Vector<int64_t>;
constexpr size_t kLanes = kLanesOf<double>;

DPC_INLINE size_t smaller(size_t a, size_t b) { return a < b ? a : b; }

template <class T>
DPC_INLINE Vector<T> load(const T* from) {
  return *reinterpret_cast<const typename VectorOf<T>::InMemory*>(from);
}

template <class T>
DPC_INLINE void store(T* to, Vector<T> value) {
  *reinterpret_cast<typename VectorOf<T>::InMemory*>(to) = value;
}

template <class T>
DPC_INLINE Vector<T> broadcast(T value) {
  return value - Vector<T>{};
}

DPC_INLINE Doubles magnitude(Doubles value) { return (Doubles)((Integers)value & INT64_MAX); }

DPC_INLINE bool all_lanes(Integers mask) {
  int64_t all = -1;
  DPC_UNROLL
  for (size_t lane = 0; lane < kLanes; ++lane) all &= mask[lane];
  return all;
}

// Keeps a compiler from loading the value again for each use.
DPC_INLINE Doubles in_register(Doubles value) {
#if defined(__AVX2__)
  asm("" : "+v"(value));
#endif
  return value;
}

// One vector of T from doubles.
template <class T>
DPC_INLINE Vector<T> load_as(const double* from) {
  typedef double Source __attribute__((vector_size(kLanesOf<T> * 8), aligned(8)));
  return __builtin_convertvector(*reinterpret_cast<const Source*>(from), Vector<T>);
}

// One vector of doubles from floats. GCC makes one instruction of this, and four of a conversion
// of the whole vector.
DPC_INLINE Doubles load_widened(const float* from) {
  Doubles wide{};
  DPC_UNROLL
  for (size_t lane = 0; lane < kLanes; ++lane) wide[lane] = from[lane];
  return wide;
}

// One instruction, given -fno-math-errno.
template <class T>
DPC_INLINE Vector<T> square_root(Vector<T> value) {
  Vector<T> root{};
  DPC_UNROLL
  for (size_t lane = 0; lane < kLanesOf<T>; ++lane) {
    root[lane] = sizeof(T) == 4 ? __builtin_sqrtf(value[lane]) : __builtin_sqrt(value[lane]);
  }
  return root;
}

// Two vectors of doubles whose upper and lower 32 bits are equal, from one vector of those halves:
// the even ones make the first, the odd ones the second.
DPC_INLINE void load_twins(const uint32_t* halves, Doubles* pair) {
  const auto& words = *reinterpret_cast<const VectorOf<uint32_t>::InMemory*>(halves);
#if defined(__AVX2__)
  // Straight from memory these take no arithmetic unit; a compiler would load once and shuffle.
  asm("vmovsldup %1, %0" : "=v"(pair[0]) : "m"(words));
  asm("vmovshdup %1, %0" : "=v"(pair[1]) : "m"(words));
#else
  pair[0] = (Doubles)Vector<uint32_t>{words[0], words[0], words[2], words[2]};
  pair[1] = (Doubles)Vector<uint32_t>{words[1], words[1], words[3], words[3]};
#endif
}

// Lane i of the result is lane kPick[i] of a and b laid end to end.
template <size_t... kPick>
DPC_INLINE Doubles shuffle(Doubles a, Doubles b) {
#if defined(__clang__)
  return __builtin_shufflevector(a, b, kPick...);
#else
  return __builtin_shuffle(a, b, Integers{kPick...});
#endif
}

// Adds lanes that lie kBy apart: a's sums go to the lower of the two lanes, b's to the upper. That
// takes a blend and one cheap shuffle; gathering the even and the odd lanes takes four on AVX2.
template <size_t kBy, size_t... kLane>
DPC_INLINE Doubles add_partners(Doubles a, Doubles b, std::index_sequence<kLane...>) {
  return shuffle<(kLane & kBy ? kLanes + kLane : kLane)...>(a, b) +
         shuffle<(kLane & kBy ? kLanes + kLane - kBy : kLane + kBy)...>(a, b);
}

// Lane i of the result is the sum of the lanes of vectors[i].
template <size_t kCount = kLanes>
DPC_INLINE Doubles sum_each(const Doubles* vectors) {
  if constexpr (kCount == 1) {
    return vectors[0];
  } else {
    return add_partners<kCount / 2>(sum_each<kCount / 2>(vectors),
                                    sum_each<kCount / 2>(vectors + kCount / 2),
                                    std::make_index_sequence<kLanes>{});
  }
}

template <size_t kBy, size_t... kLane>
DPC_INLINE void swap_corners(Doubles& a, Doubles& b, std::index_sequence<kLane...>) {
  const Doubles upper = shuffle<(kLane & kBy ? kLanes + kLane - kBy : kLane)...>(a, b);
  b = shuffle<(kLane & kBy ? kLanes + kLane : kLane + kBy)...>(a, b);
  a = upper;
}

// Of kLanes vectors, in place.
template <size_t kBy = 1>
DPC_INLINE void transpose(Doubles* tile) {
  if constexpr (kBy < kLanes) {
    DPC_UNROLL
    for (size_t i = 0; i < kLanes; ++i) {
      if (!(i & kBy)) swap_corners<kBy>(tile[i], tile[i + kBy], std::make_index_sequence<kLanes>{});
    }
    transpose<2 * kBy>(tile);
  }
}

template <size_t kBy, size_t... kLane>
DPC_INLINE Doubles shift_up(Doubles value, Doubles fill, std::index_sequence<kLane...>) {
  return shuffle<(kLanes + kLane - kBy)...>(fill, value);
}

// Moves every lane up by kBy; the last lanes of `fill` enter at the bottom.
template <size_t kBy>
DPC_INLINE Doubles shift_up(Doubles value, Doubles fill) {
  return shift_up<kBy>(value, fill, std::make_index_sequence<kLanes>{});
}

template <size_t kBy = 1>
DPC_INLINE Doubles running_sum(Doubles value) {
  if constexpr (kBy == kLanes) {
    return value;
  } else {
    return running_sum<2 * kBy>(value + shift_up<kBy>(value, Doubles{}));
  }
}

template <class T>
DPC_INLINE T sum_lanes(Vector<T> value) {
  T lanes[kLanesOf<T>];
  store(lanes, value);
  DPC_UNROLL
  for (size_t half = kLanesOf<T> / 2; half > 0; half /= 2) {
    DPC_UNROLL
    for (size_t lane = 0; lane < half; ++lane) lanes[lane] += lanes[lane + half];
  }
  return lanes[0];
}

// `count` is a multiple of the vector length.
DPC_INLINE double dot(const double* a, const double* b, size_t count) {
  Doubles sums[4] = {};
  size_t i = 0;
  for (; i + 4 * kLanes <= count; i += 4 * kLanes) {
    DPC_UNROLL
    for (size_t v = 0; v < 4; ++v) sums[v] += load(a + i + v * kLanes) * load(b + i + v * kLanes);
  }
  for (; i < count; i += kLanes) sums[0] += load(a + i) * load(b + i);
  return sum_lanes<double>(sums[0] + sums[1] + (sums[2] + sums[3]));
}

}  // namespace dpc::DPC_ISA
