#include "cli/key_commands.h"

#include <sodium.h>

#include <array>

#include "os/standard_output.h"

namespace axle {
namespace {

int generate_keys(const Invocation& call) {
  const uint32_t count = call.number("--count", 1, 1, 1'000'000);
  for (unsigned i = 0; i < count; ++i) {
    print(call.wants_json() ? (i == 0 ? R"({"keys":[")" : ",\"") + fresh_key() + '"' : fresh_key() + '\n');
  }
  if (call.wants_json()) print("]}\n");
  return 0;
}

}  // namespace

std::string fresh_key() {
  if (sodium_init() < 0) throw Error("cannot get random numbers from the system");
  std::array<uint8_t, 32> key;
  std::array<char, 2 * key.size() + 1> hex;
  randombytes_buf(key.data(), key.size());
  return sodium_bin2hex(hex.data(), hex.size(), key.data(), key.size());
}

CliCommands key_commands() {
  return {{"keygen",
           "Print a fresh PSK; each link needs its own",
           "keygen --count 2",
           {{"--count", "N", "How many, one on each line (1)"}, kJsonFlag},
           generate_keys}};
}

}  // namespace axle
