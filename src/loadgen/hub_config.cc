#include "loadgen/hub_config.h"

#include <fmt/format.h>
#include <sodium.h>

#include "core/crypto/keys.h"
#include "core/crypto/libsodium.h"
#include "core/text.h"
#include "loadgen/addresses.h"

namespace axle::loadgen {
namespace {

std::string dataplane_block(const HubPlan& plan) {
  if (plan.device.empty()) return "";
  std::string port = "\"device\": " + json_string(plan.device);
  if (plan.address) port += fmt::format(R"(, "address": "{}")", to_string(*plan.address));
  if (plan.gateway) port += fmt::format(R"(, "gateway": "{}")", to_string(*plan.gateway));
  const std::string cores =
      plan.cores.empty() ? "" : fmt::format(R"("cores": [{}], )", fmt::join(plan.cores, ", "));
  return fmt::format(R"(  "dataplane": {{ "engine": "dpdk", {}"ports": [{{ {} }}] }},)", cores, port) + '\n';
}

}  // namespace

std::string write_hub_config(const HubPlan& plan) {
  start_libsodium();
  std::string text = fmt::format(R"({{
  "role": "hub",
  "local_id": 1,
  "virtual_subnet": "10.0.0.0/16",
  "obfuscate": {},
{}  "peers": [
)",
                                 plan.masked, dataplane_block(plan));
  for (size_t index = 0; index < plan.peers; ++index) {
    const auto id = static_cast<uint32_t>(index + 2);
    Key psk;
    randombytes_buf(psk.data(), psk.size());
    const std::string endpoint =
        plan.sources ? fmt::format(R"("endpoint": "{}", )", to_string(nth_endpoint(*plan.sources, index)))
                     : "";
    text += fmt::format(R"(    {{ "id": {}, {}"allowed_src": "{}/32", "psk": "{:02x}" }})", id, endpoint,
                        to_string(Ipv4Address{0x0a00'0000 + id}), fmt::join(psk, ""));
    text += index + 1 < plan.peers ? ",\n" : "\n";
  }
  return text + "  ]\n}\n";
}

}  // namespace axle::loadgen
