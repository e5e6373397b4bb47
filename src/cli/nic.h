// `axle nic`. These need no daemon. A NIC is named by its PCI address or by its interface. All throw Error.
#pragma once

#include <span>
#include <string>

namespace axle {

void list_nics(bool as_json);
void bind_nics(std::span<const std::string> names, bool force);
void unbind_nics(std::span<const std::string> names);

}  // namespace axle
