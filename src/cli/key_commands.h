#pragma once

#include "cli/command_table.h"

namespace axle {

// `keygen`.
CliCommands key_commands();

}  // namespace axle
