// Small configs to build test cases from.
#pragma once

#include <fmt/core.h>
#include <gmock/gmock.h>

#include <string>
#include <vector>

#include "control/config/config.h"
#include "core/error.h"

namespace axle::samples {

using testing::AllOf;
using testing::ElementsAre;
using testing::EndsWith;
using testing::HasSubstr;
using testing::IsEmpty;
using testing::Not;
using testing::StartsWith;

inline std::string psk(size_t seed) {
  return fmt::format("c0ffee{:058x}", seed);
}

// `more` is empty or a list of members, here and below.
inline std::string peer(size_t id, std::string_view more = "") {
  return fmt::format(R"({{"id": {}, "psk": "{}", {}}})", id, psk(id), more);
}

inline std::string node(std::string_view more, std::string_view peers = peer(2)) {
  return fmt::format(R"({{"local_id": 1, "peers": [{}], {}}})", peers, more);
}

inline std::string node_with_peer(std::string_view peer_members) {
  return node("", peer(2, peer_members));
}

inline std::string hub(std::string_view first_sources, std::string_view second_sources,
                       const std::string& more = "") {
  return node(R"("role": "hub", )" + more, peer(2, fmt::format(R"("allowed_src": {})", first_sources)) + "," +
                                               peer(3, fmt::format(R"("allowed_src": {})", second_sources)));
}

inline std::string spoke(const std::string& more, const std::string& hub_more = "") {
  return node(R"("role": "spoke", )" + more, peer(2, R"("endpoint": "203.0.113.1:18020", )" + hub_more));
}

inline Config parse(std::string_view text) {
  return parse_config(text, "test.json").config;
}

inline std::vector<std::string> warnings_of(std::string_view text) {
  return parse_config(text, "test.json").warnings;
}

inline std::string error_of(std::string_view text) {
  try {
    parse(text);
  } catch (const Error& error) {
    return error.what();
  }
  return "accepted";
}

// Each rule as "destination>target".
inline std::vector<std::string> rules_of(const Config& config) {
  std::vector<std::string> rules;
  for (const Rule& rule : derive_rules(config)) {
    EXPECT_EQ(rule.source, Ipv4Prefix{});
    EXPECT_EQ(rule.action, Action::kForward);
    rules.push_back(fmt::format("{}>{}", to_string(rule.destination), number(rule.target)));
  }
  return rules;
}

}  // namespace axle::samples
