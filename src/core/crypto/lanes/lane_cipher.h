#pragma once

#include <memory>

#include "core/crypto/cipher.h"
#include "core/crypto/lanes/kernels.h"

namespace axle::lanes {

// The CPU must have the kernels' instructions. A short packet that comes alone leaves nearly all lanes idle,
// and goes to `for_lone_packets` if there is one.
std::unique_ptr<Cipher> make_lane_cipher(const Kernels& kernels,
                                         std::unique_ptr<Cipher> for_lone_packets = {});

}  // namespace axle::lanes
