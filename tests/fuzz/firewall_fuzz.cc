// The input is read as the output of iptables-save, and as that of nft.
#include <cstdlib>

#include "control/host/firewall.h"
#include "core/error.h"

// NOLINTNEXTLINE(readability-identifier-naming): libFuzzer chose the name.
extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  using axle::Firewall;
  using enum Firewall::Trait;
  const std::string_view text(reinterpret_cast<const char*>(data), size);
  Firewall firewall;
  firewall.add_iptables(text, "iptables");
  try {
    firewall.add_nftables(text);
  } catch (const axle::Error& error) {
    if (*error.what() == '\0') std::abort();
  }
  const auto judgement =
      firewall.judge({{"input"}, {{kProtocol, "udp"}, {kPort, "18020"}, {kIn, "eth0"}, {kState, "new"}}});
  if ((judgement.fate == Firewall::Judgement::kPasses) != judgement.chain.empty()) std::abort();
  return 0;
}
