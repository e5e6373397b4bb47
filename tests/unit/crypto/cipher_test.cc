#include "core/crypto/cipher.h"

#include <gtest/gtest.h>

namespace axle {
namespace {

TEST(Choice, AutoPassesItsKnownAnswerCheck) {
  EXPECT_NO_THROW(make_cipher(choose_cipher("auto")));
}

}  // namespace
}  // namespace axle
