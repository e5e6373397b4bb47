#pragma once

#include "cli/command_table.h"

namespace axle {

// `peer …`.
CliCommands peer_commands();

}  // namespace axle
