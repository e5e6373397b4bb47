#pragma once

#include "cli/command_table.h"

namespace axle {

CliCommands init_command();

}  // namespace axle
