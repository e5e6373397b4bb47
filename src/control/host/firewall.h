// Follows a made-up packet through a host's nftables and iptables rules. It understands protocols, ports,
// interfaces and connection states. Any other condition may or may not hold.
#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <set>
#include <string>
#include <string_view>
#include <vector>

#include "core/address.h"

namespace axle {

class Firewall {
 public:
  enum class Trait : uint8_t {
    kOther,
    kFamily,
    kProtocol,
    kSourcePort,
    kPort,
    kIn,
    kOut,
    kState,
    kStatus,
    kAddressType
  };

  struct Packet {
    std::set<std::string> hooks;          // as nftables names them
    std::map<Trait, std::string> traits;  // in lower case, but for interfaces. The others are not known
  };

  struct Judgement {
    enum { kPasses, kMayPass, kDropped } fate = kPasses;
    // Unless it passes: the base chain that drops it, and the command that puts a rule at the top of that.
    std::string chain{};
    std::string insert_command{};
    bool is_nftables = false;
  };

  // This host's, but for the node's own table. Empty if no program can read it. Throws Error.
  static std::optional<Firewall> of_host(Family family, const std::string& own_table);

  // The output of `iptables-save`. Lines that it does not understand are passed over.
  void add_iptables(std::string_view text, std::string_view program);
  // That of `nft -j list ruleset`. Add it last, since nft cannot show all of what iptables has put there.
  // It takes the tables that see that family. Throws Error.
  void add_nftables(std::string_view json, Family family = Family::kIpv4);

  // kMayPass is for a packet that is dropped unless a rule that was not understood accepts it.
  Judgement judge(const Packet& packet) const;

 private:
  class NftablesReader;
  class Walk;

  struct Condition {
    Trait trait = Trait::kOther;
    bool is_negated = false;
    std::vector<std::string> values{};  // also "1:9" for a range, and "eth*"
  };

  struct Rule {
    enum Verdict : uint8_t { kNone, kAccept, kDrop, kReturn, kJump, kGoto };

    std::vector<Condition> conditions;
    Verdict verdict = kNone;
    std::string target;
  };

  struct Chain {
    std::string hook;
    bool drops_the_rest = false;
    std::vector<Rule> rules;
  };

  struct Table {
    std::string program;
    std::string name;  // in nftables, after its family
    std::map<std::string, Chain> chains{};
  };

  static Rule read_iptables_rule(const std::vector<std::string>& words);

  std::vector<Table> tables_;
};

}  // namespace axle
