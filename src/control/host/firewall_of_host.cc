// Asks the host's programs for its firewall rules.
#include "control/host/firewall.h"
#include "core/error.h"
#include "os/program.h"

namespace axle {
namespace {

// Empty if the program is missing or fails.
std::optional<std::string> output_of(const std::string& name, std::vector<std::string> arguments = {}) {
  try {
    const std::optional<Program> program = Program::find(name);
    return program ? std::optional(program->run(std::move(arguments))) : std::nullopt;
  } catch (const Error&) {
    return std::nullopt;
  }
}

}  // namespace

std::optional<Firewall> Firewall::of_host(Family family, const std::string& own_table) {
  Firewall firewall;
  bool was_read = false;
  const std::string iptables = family == Family::kIpv4 ? "iptables" : "ip6tables";
  for (const std::string& program : {iptables, iptables + "-legacy"}) {
    const auto rules = output_of(program + "-save");
    if (rules) firewall.add_iptables(*rules, program);
    // The legacy program also ends well when it has no tables to ask for.
    was_read |= rules && !rules->empty();
  }
  const auto ruleset = output_of("nft", {"-j", "list", "ruleset"});
  if (ruleset) firewall.add_nftables(*ruleset, family);
  std::erase_if(firewall.tables_, [&](const Table& table) { return table.name == "inet " + own_table; });
  return was_read || ruleset ? std::optional(std::move(firewall)) : std::nullopt;
}

}  // namespace axle
