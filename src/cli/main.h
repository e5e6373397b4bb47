#pragma once

namespace axle {

// All of `axle`. Returns the exit code.
int cli_main(int argc, char** argv);

}  // namespace axle
