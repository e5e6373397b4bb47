#pragma once

#include "cli/command_table.h"

namespace axle {

// `policy …`.
CliCommands policy_commands();

}  // namespace axle
