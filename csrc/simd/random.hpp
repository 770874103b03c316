// Counter-based random numbers: each lane's draw is a function of its counter and the key alone.
#pragma once

#include "simd/vector.hpp"

namespace dpc::DPC_ISA {

using Words = Vector<uint32_t>;
using Singles = Vector<float>;

DPC_INLINE void mix(Words& sum, Words& rotated, int bits) {
  sum += rotated;
  rotated = (rotated << bits | rotated >> (32 - bits)) ^ sum;
}

// Turns four counter words into four random ones, in place: Threefry-4x32 with 13 rounds, from
// Salmon, Moraes, Dror and Shaw (2011). It needs no multiplication, which vector units lack.
DPC_INLINE void threefry(const uint32_t* key, Words* x) {
  constexpr int kRotations[8][2] = {{10, 26}, {11, 21}, {13, 27}, {23, 5},
                                    {6, 20},  {17, 11}, {25, 10}, {18, 20}};
  const uint32_t schedule[5] = {key[0], key[1], key[2], key[3],
                                0x1BD11BDA ^ key[0] ^ key[1] ^ key[2] ^ key[3]};
  DPC_UNROLL
  for (uint32_t round = 0; round < 13; ++round) {
    if (round % 4 == 0) {
      DPC_UNROLL
      for (size_t i = 0; i < 4; ++i) x[i] += schedule[(round / 4 + i) % 5];
      x[3] += round / 4;
    }
    mix(x[0], x[round % 2 ? 3 : 1], kRotations[round % 8][0]);
    mix(x[2], x[round % 2 ? 1 : 3], kRotations[round % 8][1]);
  }
}

DPC_INLINE Singles signed_value(Words bits) {
  return __builtin_convertvector((Vector<int32_t>)bits, Singles);
}

// -2 log u, for u uniform and strictly between 0 and 1.
DPC_INLINE Singles squared_normal_radius(Words bits) {
  constexpr uint32_t kRootHalf = 0x3F3504F3;
  const Words u = (Words)(signed_value(bits >> 8 | 1) * 0x1p-24f);
  const Vector<int32_t> exponent = (Vector<int32_t>)(u - kRootHalf) >> 23;
  const Singles mantissa = (Singles)(u - ((Words)exponent << 23));
  // log m = 2 atanh s, and |s| < 0.172 for m between √½ and √2.
  const Singles s = (mantissa - 1) / (mantissa + 1), s2 = s * s;
  return signed_value((Words)exponent) * -1.38629436f -
         s * (4 + s2 * (4.f / 3 + s2 * (4.f / 5 + s2 * (4.f / 7))));
}

// Two independent standard normals by Box and Muller's method, to single precision.
DPC_INLINE void normal_pair(Words for_radius, Words for_angle, Singles* pair) {
  const Singles radius = square_root<float>(squared_normal_radius(for_radius));
  // An angle in the right half-plane, mirrored by the lowest bit.
  const Singles angle = signed_value(for_angle | 1) * (3.14159265f * 0x1p-32f), a2 = angle * angle;
  Singles sine = broadcast(-1.f / 39916800), cosine = broadcast(1.f / 479001600);
  constexpr float kSine[] = {1.f / 362880, -1.f / 5040, 1.f / 120, -1.f / 6, 1};
  constexpr float kCosine[] = {-1.f / 3628800, 1.f / 40320, -1.f / 720, 1.f / 24, -0.5f, 1};
  DPC_UNROLL
  for (float term : kSine) sine = sine * a2 + term;
  DPC_UNROLL
  for (float term : kCosine) cosine = cosine * a2 + term;
  pair[0] = radius * sine * angle;
  pair[1] = (Singles)((Words)(radius * cosine) ^ for_angle << 31);
}

}  // namespace dpc::DPC_ISA
