#pragma once

#include "core/crypto/cipher.h"

namespace axle {

// Seals, masks and opens fixed packets of mixed sizes, some of them forged, as one full burst and again in
// short ones, since a back end may treat those differently.
bool gives_known_answers(Cipher& cipher);

}  // namespace axle
