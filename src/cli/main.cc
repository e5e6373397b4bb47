// axle
#include "cli/main.h"

#include <CLI/CLI.hpp>
#include <sodium.h>

#include <array>

#include "cli/client.h"
#include "cli/nic.h"
#include "control/commands/names.h"
#include "os/arguments.h"
#include "os/files.h"
#include "os/log.h"
#include "os/standard_output.h"

namespace axle {
namespace {

// Prints answers, and logs errors and warnings. Returns the exit code.
int run_on_daemon(const Names& names, std::span<const Command> commands) {
  const std::vector<Reply> replies = Client(names.socket).run(commands);
  LogLimit limit;
  size_t refused = 0;
  for (size_t i = 0; i < replies.size(); ++i) {
    const Reply& reply = replies[i];
    refused += reply.ok ? 0 : 1;
    if (reply.ok && !commands[i].changes_policy()) {
      print(reply.text);
    } else if (!reply.text.empty() && limit.allows()) {
      log("{}{}", reply.ok ? "warning: " : "", reply.text);
    }
  }
  if (refused != 0 && commands.size() > 1) {
    log("{} of {} commands were refused; the others are in force", refused, commands.size());
  }
  return refused == 0 ? 0 : 1;
}

int load_policy(const Names& names, const std::string& path) {
  const std::optional<std::string> text =
      path == "-" ? read_all(STDIN_FILENO, "standard input") : read_file(path);
  if (!text) throw Error("there is no file {}", path);
  return run_on_daemon(names, parse_policy_script(*text, path));
}

int generate_keys(unsigned count) {
  if (sodium_init() < 0) throw Error("cannot get random numbers from the system");
  for (unsigned i = 0; i < count; ++i) {
    std::array<uint8_t, 32> key;
    std::array<char, 2 * key.size() + 1> hex;
    randombytes_buf(key.data(), key.size());
    print(sodium_bin2hex(hex.data(), hex.size(), key.data(), key.size()) + std::string("\n"));
  }
  return 0;
}

void add_rule_options(CLI::App& command, bool with_action) {
  const auto add = [&](const char* flag, const char* value, const char* help) {
    return command.add_option(flag)->type_name(value)->description(help)->expected(1);
  };
  add("--src", "PREFIX", "Inner source; 0.0.0.0/0 is any")->required();
  add("--dst", "PREFIX", "Inner destination")->required();
  // `del` takes a whole line of `policy show`, but does not advertise it.
  add("--action", "forward|drop", "What to do (drop)")->group(with_action ? "Options" : "");
  add("--target", "ID", "The peer to forward to; 0 is this node (0)")->group(with_action ? "Options" : "");
}

// The daemon's own parser checks the values, so that both refuse the same things in the same words.
Command parse_words(const std::vector<std::string_view>& words) {
  try {
    return parse_command(words);
  } catch (const Error& error) {
    throw CLI::ValidationError(error.what());
  }
}

Command rule_command(const CLI::App& command) {
  std::vector<std::string_view> words{"policy", command.get_name()};
  for (const char* flag : {"--src", "--dst", "--action", "--target"}) {
    for (const std::string& value : command.get_option(flag)->results())
      words.insert(words.end(), {flag, value});
  }
  const Command parsed = parse_words(words);
  if (parsed.kind == Command::Kind::kPolicyAdd && command.count("--target") != 0 &&
      command.count("--action") == 0) {
    warn("without --action forward this rule drops, and --target has no effect");
  }
  return parsed;
}

CLI::App* add_command(CLI::App& parent, const char* name, const char* help, const char* example) {
  return parent.add_subcommand(name, help)->footer(std::string("Example:\n  axle ") + example);
}

#if AXLE_WITH_DPDK
void add_nic_commands(CLI::App& app) {
  CLI::App& nic = *add_command(app, "nic", "Show the PCI NICs, or hand them to DPDK and back", "nic list");
  nic.require_subcommand(1);
  CLI::App& list =
      *add_command(nic, "list", "Show each NIC's driver, NUMA node, IOMMU group and use", "nic list --json");
  list.add_flag("--json")->description("Print JSON");
  list.callback([&] { list_nics(list.count("--json") != 0); });

  const auto add_names = [](CLI::App& command) {
    return command.add_option("NIC")
        ->description("A PCI address or an interface's name")
        ->required()
        ->expected(1, -1)
        ->allow_extra_args();
  };
  CLI::App& bind = *add_command(nic, "bind", "Take NICs from the kernel, and bind them to vfio-pci",
                                "nic bind eth1 0000:3b:00.1");
  bind.add_flag("--force")->description("Even one that carries the default route or an ssh connection");
  bind.callback([&, names = add_names(bind)] { bind_nics(names->results(), bind.count("--force") != 0); });
  CLI::App& unbind =
      *add_command(nic, "unbind", "Give NICs back to their kernel drivers", "nic unbind 0000:3b:00.1");
  unbind.callback([names = add_names(unbind)] { unbind_nics(names->results()); });
}
#endif

int run(int argc, char** argv) {
  using enum Command::Kind;
  const Names names = Names::from_environment(argv[0]);
  int exit_code = 0;
  const auto send = [&](const Command& command) { exit_code = run_on_daemon(names, {&command, 1}); };

  CLI::App app("Controls a running Axle node.");
  app.footer("AXLE_SOCK names the daemon's socket (/run/axle/axle.sock).");
  app.set_version_flag("-V,--version", names.product_and_version());
  app.require_subcommand(0, 1);

  bool json = false;
  add_command(app, "status", "Show peers, traffic, drops and the engine", "status --json")
      ->callback([&] {
        send({json ? kStatusJson : kStatus, {}});
      })
      ->add_flag("--json", json, "Print JSON");

  CLI::App& policy = *add_command(app, "policy", "Show or change the routing rules", "policy show");
  policy.require_subcommand(1);
  add_command(policy, "show", "Print the rules as the commands that add them", "policy show > rules")
      ->callback([&] {
        send({kPolicyShow, {}});
      });
  CLI::App& add = *add_command(policy, "add", "Add a rule, or replace the one for the same prefixes",
                               "policy add --src 0.0.0.0/0 --dst 192.168.7.0/24 --action forward --target 3");
  add_rule_options(*add.callback([&] { send(rule_command(add)); }), true);
  CLI::App& del =
      *add_command(policy, "del", "Delete a rule", "policy del --src 0.0.0.0/0 --dst 192.168.7.0/24");
  add_rule_options(*del.callback([&] { send(rule_command(del)); }), false);
  std::string path;
  add_command(policy, "load", "Run a file of `policy add` and `policy del` lines", "policy load rules")
      ->callback([&] { exit_code = load_policy(names, path); })
      ->add_option("FILE", path, "The file, or - for standard input")
      ->required();

  CLI::App& peer = *add_command(app, "peer", "Act on one peer", "peer reset 2");
  peer.require_subcommand(1);
  std::string id;
  add_command(peer, "reset", "Forget a peer's replay mark and endpoint, as after its clock was set back",
              "peer reset 2")
      ->callback([&] {
        send(parse_words({"peer", "reset", id}));
      })
      ->add_option("ID", id, "The peer's id")
      ->required();

  add_command(app, "save", "Keep the rule changes across restarts", "save")->callback([&] {
    send({kSave, {}});
  });

#if AXLE_WITH_DPDK
  add_nic_commands(app);
#endif

  unsigned count = 1;
  add_command(app, "keygen", "Print a fresh PSK; each link needs its own", "keygen --count 2")
      ->callback([&] { exit_code = generate_keys(count); })
      ->add_option("--count", count, "How many, one on each line (1)")
      ->check(CLI::Range(1, 1'000'000).description(""));

  if (const std::optional<int> done = parse_arguments(app, argc, argv, kBadUsage)) return *done;
  if (!app.get_subcommands().empty()) return exit_code;
  std::fputs(app.help().c_str(), stderr);
  return kBadUsage;
}

}  // namespace

int cli_main(int argc, char** argv) {
  return run_reporting_errors([=] { return run(argc, argv); });
}

}  // namespace axle
