#pragma once

#include "core/crypto/lanes/chacha20.h"
#include "core/crypto/lanes/hashes.h"
#include "core/crypto/lanes/poly1305.h"
#include "core/crypto/lanes/twice.h"

namespace axle::lanes {

template <typename L>
consteval Kernels instantiate() {
  return {ChaCha20<L, Twice<L>>::start, ChaCha20<L, Twice<L>>::crypt, Poly1305<L, Twice<L>>::authenticate,
          Hashes<L, Twice<L>, HeaderMask>::hash, Hashes<L, Twice<L>, SessionKey>::hash};
}

}  // namespace axle::lanes
