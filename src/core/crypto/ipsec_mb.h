// The back end on Intel's IPsec-MB. It exists only in builds that define AXLE_HAVE_IPSEC_MB.
#pragma once

#include <memory>

#include "core/crypto/cipher.h"

namespace axle {

// The library's widest code for this CPU, or its AVX2 code, the yardstick for the AVX2 lane kernels.
enum class IpsecMbCode : uint8_t { kWidest, kAvx2 };

bool cpu_runs_ipsec_mb();

std::unique_ptr<Cipher> make_ipsec_mb_cipher(IpsecMbCode code);

}  // namespace axle
