#pragma once

#include "core/crypto/lanes/kernels.h"

namespace axle::lanes {

// The kernels in AVX-512's shape, 16 lanes and 52-bit multiplies, for any CPU with AVX2.
extern const Kernels kEmulatedKernels;

}  // namespace axle::lanes
