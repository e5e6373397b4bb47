#pragma once

#include "cli/command_table.h"

namespace axle {

CliCommands drain_command();

}  // namespace axle
