// ChaCha20-Poly1305, header masks and session keys over bursts, behind one interface with back ends chosen at
// run time.
#pragma once

#include <array>
#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <string_view>

#include "core/crypto/keys.h"

namespace axle {

// One packet to seal or open in place. The tag lies right behind the text. No byte outside the text and the
// tag is read or written, and neither needs any alignment.
struct AeadJob {
  const Key* key;
  uint64_t sequence;  // the nonce is this, little-endian, then four zero bytes
  uint8_t* text;
  uint32_t size;   // without the tag, at most 65,535
  bool authentic;  // set by open()
};

struct MaskJob {
  const LinkKey* key;
  const uint8_t* tag;
  std::array<uint8_t, 32> pad;  // set by mask(); only the first wire::kHeaderSize bytes are defined
};

// What derive_session_key() does. Anyone can ask for it with a header that claims a newer epoch.
struct KeyJob {
  const LinkKey* link;
  Epoch epoch;
  Key key;  // set by derive()
};

// An instance belongs to one thread. Each call takes from 0 to kMaxBurst jobs and allocates nothing.
class Cipher {
 public:
  virtual ~Cipher() = default;

  virtual void seal(std::span<AeadJob> jobs) = 0;
  // A job whose tag is wrong keeps its ciphertext and tag, so that another key can be tried.
  virtual void open(std::span<AeadJob> jobs) = 0;
  virtual void mask(std::span<MaskJob> jobs) = 0;
  virtual void derive(std::span<KeyJob> jobs);
};

enum class CipherBackend : uint8_t { kLanesAvx512, kLanesAvx2, kLanesNeon, kIpsecMb, kLibsodium };

// "lanes-avx512", "lanes-avx2", "lanes-neon", "ipsec-mb" or "libsodium".
std::string_view name(CipherBackend backend);

// Whether this build has the back end and this CPU can run it.
bool is_available(CipherBackend backend);

// What the config's `crypto` key takes: "auto", "library" (no cipher code of ours), or a back end's name.
std::span<const std::string_view> cipher_choices();

// The best back end that `choice` allows here. Throws Error if that is none.
CipherBackend choose_cipher(std::string_view choice);

// Throws Error if the back end is not available or fails its known-answer check.
std::unique_ptr<Cipher> make_cipher(CipherBackend backend);

}  // namespace axle
