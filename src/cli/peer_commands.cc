#include "cli/peer_commands.h"

#include "cli/client.h"

namespace axle {

CliCommands peer_commands() {
  return {
      {"peer", "Act on one peer", "peer reset 2"},
      {"peer reset",
       "Forget a peer's replay mark and endpoint, as after its clock was set back",
       "peer reset 2",
       {{"ID", "", "The peer's id", Parameter::kRequired}},
       [](const Invocation& call) {
         return run_on_daemon(call.names(), parse_typed_command({"peer", "reset", call.text("ID")}));
       }},
  };
}

}  // namespace axle
