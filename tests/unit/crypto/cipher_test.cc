#include "core/crypto/cipher.h"

#include <fmt/format.h>
#include <gtest/gtest.h>

#include <algorithm>
#include <fstream>
#include <numeric>

#include "core/crypto/known_answer.h"
#include "core/error.h"

namespace axle {
namespace {

using enum CipherBackend;

constexpr CipherBackend kBestFirst[] = {kLanesAvx512, kLanesAvx2, kLanesNeon, kIpsecMb, kLibsodium};

std::string hex(const Key& key) {
  return fmt::format("{:02x}", fmt::join(key, ""));
}

// The expected values come from Python's hashlib.
TEST(Keys, FollowTheSchedule) {
  Key psk;
  std::iota(psk.begin(), psk.end(), 0);
  const LinkKey link = derive_link_key(psk, PeerId{0x0102}, PeerId{0xfffe});
  EXPECT_EQ(hex(link.bytes), "bab63058c57fdfb58c0b8b01d70d338f42d983a7af3f21c3481cc659f9bf77d5");
  EXPECT_EQ(hex(derive_session_key(link, 0x8877665544332211)),
            "307bca6c15a61544c7ef5b26fdbec58bb7ce7fab036dada569b4acc4e0edf872");
  EXPECT_NE(derive_link_key(psk, PeerId{0xfffe}, PeerId{0x0102}).bytes, link.bytes);
}

TEST(Keys, AreWipedWhole) {
  LinkKey link = derive_link_key(Key{1}, PeerId{1}, PeerId{2});
  wipe(link);
  EXPECT_EQ(link.bytes, Key{});
  EXPECT_EQ(link.midstate, LinkKey{}.midstate);
}

TEST(Choice, ListsEveryName) {
  EXPECT_EQ(fmt::format("{}", fmt::join(cipher_choices(), " ")),
            "auto library lanes-avx512 lanes-avx2 lanes-neon ipsec-mb libsodium");
  for (size_t i = 0; i < std::size(kBestFirst); ++i) EXPECT_EQ(name(kBestFirst[i]), cipher_choices()[2 + i]);
}

TEST(Choice, AutoTakesTheBest) {
  EXPECT_EQ(choose_cipher("auto"), *std::ranges::find_if(kBestFirst, is_available));
}

TEST(Choice, LibraryAvoidsOurKernels) {
  EXPECT_EQ(choose_cipher("library"), is_available(kIpsecMb) ? kIpsecMb : kLibsodium);
}

TEST(Choice, ANameGetsThatBackEndOrAnError) {
  for (const CipherBackend backend : kBestFirst) {
    if (is_available(backend)) {
      EXPECT_EQ(choose_cipher(name(backend)), backend);
    } else {
      EXPECT_THROW(choose_cipher(name(backend)), Error);
      EXPECT_THROW(make_cipher(backend), Error);
    }
  }
  for (const char* unknown : {"", "Auto", "lanes", "libsodium "}) EXPECT_THROW(choose_cipher(unknown), Error);
}

// Asks the compiler, so that a build that left the kernels out cannot pass.
TEST(Choice, AutoTakesNeonOnArm64AndNothingElseHasIt) {
#ifdef __AARCH64EL__
  EXPECT_EQ(choose_cipher("auto"), kLanesNeon);
#else
  EXPECT_THROW(choose_cipher("lanes-neon"), Error);
#endif
}

#ifdef AXLE_HAVE_X86_LANES
// A fault in detection would otherwise pass for a CPU that lacks the instructions, and skip their tests.
TEST(Choice, AgreesWithTheKernelAboutTheCpu) {
  std::ifstream cpuinfo("/proc/cpuinfo");
  std::string flags;
  while (std::getline(cpuinfo, flags) && !flags.starts_with("flags")) continue;
  const auto has = [&](const std::string& flag) {
    return (flags + ' ').find(' ' + flag + ' ') != std::string::npos;
  };
  EXPECT_EQ(is_available(kLanesAvx2), has("avx2"));
  EXPECT_EQ(is_available(kLanesAvx512), has("avx512f") && has("avx512vl") && has("avx512ifma"));
#ifdef AXLE_HAVE_IPSEC_MB
  EXPECT_EQ(is_available(kIpsecMb), has("sse4_2") && has("aes") && has("pclmulqdq"));
#endif
}
#endif

enum class Fault {
  kNone,
  kKey,
  kText,
  kTag,
  kPad,
  kPlaintext,
  kAcceptsForgery,
  kRefusesGood,
  kSpoilsForgery
};

// Right, except in bursts of one size.
class FaultyCipher final : public Cipher {
 public:
  FaultyCipher(Fault fault, size_t burst) : fault_(fault), burst_(burst) {}

  void seal(std::span<AeadJob> jobs) override {
    right_->seal(jobs);
    if (jobs.size() != burst_) return;
    const AeadJob& job = jobs.back();
    if (fault_ == Fault::kText && job.size > 0) job.text[job.size - 1] ^= 1;
    if (fault_ == Fault::kTag) job.text[job.size + wire::kTagSize - 1] ^= 1;
  }

  void open(std::span<AeadJob> jobs) override {
    right_->open(jobs);
    if (jobs.size() != burst_) return;
    for (AeadJob& job : jobs) {
      if (fault_ == (job.authentic ? Fault::kPlaintext : Fault::kSpoilsForgery)) job.text[0] ^= 1;
      if (fault_ == (job.authentic ? Fault::kRefusesGood : Fault::kAcceptsForgery))
        job.authentic = !job.authentic;
    }
  }

  void mask(std::span<MaskJob> jobs) override {
    right_->mask(jobs);
    if (jobs.size() == burst_ && fault_ == Fault::kPad) jobs.back().pad[wire::kHeaderSize - 1] ^= 1;
  }

  void derive(std::span<KeyJob> jobs) override {
    right_->derive(jobs);
    if (jobs.size() == burst_ && fault_ == Fault::kKey) jobs.back().key.back() ^= 1;
  }

 private:
  std::unique_ptr<Cipher> right_ = make_cipher(kLibsodium);
  Fault fault_;
  size_t burst_;
};

TEST(KnownAnswers, RejectEachFaultInFullAndInShortBursts) {
  using enum Fault;
  for (const size_t burst : {kMaxBurst, size_t{1}}) {
    for (const Fault fault :
         {kNone, kKey, kText, kTag, kPad, kPlaintext, kAcceptsForgery, kRefusesGood, kSpoilsForgery}) {
      FaultyCipher cipher(fault, burst);
      EXPECT_EQ(gives_known_answers(cipher), fault == kNone) << "fault " << int(fault) << ", burst " << burst;
    }
  }
}

}  // namespace
}  // namespace axle
