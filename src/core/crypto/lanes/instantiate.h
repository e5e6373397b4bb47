#pragma once

#include "core/crypto/lanes/chacha20.h"
#include "core/crypto/lanes/hashes.h"
#include "core/crypto/lanes/poly1305.h"
#include "core/crypto/lanes/twice.h"

namespace axle::lanes {

// Wide is L or Twice<L>.
template <typename L, typename Wide = Twice<L>>
consteval Kernels instantiate() {
  return {ChaCha20<L, Wide>::start, ChaCha20<L, Wide>::crypt, Poly1305<L, Wide>::authenticate,
          Hashes<L, Wide, HeaderMask>::hash, Hashes<L, Wide, SessionKey>::hash};
}

}  // namespace axle::lanes
