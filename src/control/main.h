#pragma once

namespace axle {

// All of `axled`. Returns the exit code.
int daemon_main(int argc, char** argv);

}  // namespace axle
