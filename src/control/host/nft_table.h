// The node's own table in nftables. It is written by the program nft, since its libraries are under the GPL.
#pragma once

#include <string>
#include <string_view>

namespace axle::host {

// In the family inet.
std::string nft_table_name(std::string_view tun);

// Replaces all of it in one transaction, so no packet meets half of it or none. Throws Error with the cure.
void install_nft_table(std::string_view tun, std::string_view chains);
// Returns whether there was one. It needs no nft. Throws Error.
bool remove_nft_table(std::string_view tun);

}  // namespace axle::host
