// The flags of `policy add` and `policy del`.
#pragma once

#include "control/commands/command.h"

namespace axle {

// For messages. It stops short of a whole key, in case one was pasted in the wrong place.
std::string quoted_word(std::string_view word);

// Throws Error. A deletion may be a whole line of `policy show`, but keeps only what names the rule.
Command parse_rule_flags(std::span<const std::string_view> words, bool adds);
void append_rule_flags(std::string& text, const Command& command);
// Those for the protocol and the ports alone.
void append_terms(std::string& text, const Command& command);

// Both throw Error. "icmp" stands for the family's own.
uint8_t parse_protocol(std::string_view text, Family family);
PortRange parse_ports(std::string_view flag, std::string_view text);
std::string protocol_name(uint8_t protocol, Family family);
std::string to_string(PortRange ports);
// Without its closing brace.
std::string open_filter_json(const FilterRule& rule);

}  // namespace axle
