#pragma once

#include "cli/command_table.h"

namespace axle {

CliCommands down_command();

}  // namespace axle
