#include "cli/peer_commands.h"

#include <algorithm>
#include <csignal>

#include "cli/client.h"
#include "cli/key_commands.h"
#include "cli/live_config.h"
#include "cli/spoke_options.h"
#include "cli/terminal.h"
#include "control/config/key_reader.h"
#include "control/config/new_spoke.h"
#include "control/config/peer_list_edit.h"
#include "control/config/value.h"
#include "core/text.h"
#include "os/log.h"
#include "os/process.h"
#include "os/standard_output.h"

namespace axle {
namespace {

using config_file::SecretText;
using config_file::view_of;

// One change to the peers in a config.
class PeerEdit {
 public:
  explicit PeerEdit(const Invocation& call)
      : names_(call.names()), path_(config_path(call)), file_(path_), before_(parse(file_.original())) {}

  const std::string& path() const { return path_; }
  const EditedFile& file() const { return file_; }
  const LoadedConfig& before() const { return before_; }

  void prepare(const SecretText& content) {
    parse(view_of(content));
    file_.prepare(view_of(content));
  }

  // `key_file` stays exactly if the change does. Returns whether the daemon has taken it.
  bool finish(std::string_view what, OwnedPath key_file = {}) {
    file_.commit();
    const std::string key_path = key_file.release();
    try {
      const std::string outcome = bring_into_force(names_, file_);
      log("{} {}; {}", what, path_, outcome);
      return outcome == kInForce;
    } catch (const ChangeUndone&) {
      const OwnedPath unused(key_path);
      throw;
    } catch (const Error& error) {
      throw Error("{} {}, but it may not be in force: {}; run `axle reload`", what, path_, error.what());
    }
  }

 private:
  LoadedConfig parse(std::string_view bytes) const { return parse_config(bytes, path_, OutsideKeys::kSkip); }

  const Names& names_;
  std::string path_;
  EditedFile file_;
  LoadedConfig before_;
};

void protect_edit() {
  forbid_core_dumps();
  // A failed write has to end in the cleaning up and a message.
  for (const int failed_write : {SIGPIPE, SIGXFSZ}) std::signal(failed_write, SIG_IGN);
  // A file that is opened later must not get the number of a closed stream, and with it what is printed.
  if (struct stat stream{}; fstat(STDOUT_FILENO, &stream) != 0 || fstat(STDERR_FILENO, &stream) != 0)
    throw Error("standard output or standard error is closed; send it to /dev/null instead");
}

void refuse_overlap(const Config& hub, const IpPrefix& wanted) {
  if (std::ranges::any_of(hub.tun_addresses,
                          [&](const IpPrefix& own) { return wanted.contains(own.address); }))
    throw Error("{} holds the hub's own address; choose another", to_string(wanted));
  for (const PeerConfig& peer : hub.peers) {
    for (const IpPrefix& owned : peer.allowed_sources) {
      if (!owned.covers(wanted) && !wanted.covers(owned)) continue;
      throw Error("{} overlaps {} of {}; on a hub each address belongs to one peer", to_string(wanted),
                  to_string(owned), peer_label(peer.id, peer.name));
    }
  }
}

Ipv4Address typed_spoke_address(std::string_view text, Ipv4Prefix subnet) {
  if (text.ends_with("/32")) text.remove_suffix(3);
  const std::optional<Ipv4Address> address = Ipv4Address::parse(text);
  const uint32_t host = address && subnet.contains(*address) ? address->value & ~subnet.mask() : 0;
  if (!address || host == 0 || host == ~subnet.mask())
    throw UsageError("--address: {} is no host's address in virtual_subnet, {}", json_string(text),
                     to_string(subnet));
  return *address;
}

NewSpoke place_spoke(const Invocation& call, const Config& hub) {
  NewSpoke spoke;
  spoke.name = typed_spoke_name(config_file::trimmed(call.text("NAME")));
  spoke.id = call.has("--id") ? PeerId{static_cast<uint16_t>(call.number("--id", 0, 1, UINT16_MAX))}
                              : free_peer_id(hub);
  if (spoke.id == hub.local_id) throw Error("{} is the hub's own id; choose another", number(spoke.id));
  for (const PeerConfig& peer : hub.peers) {
    if (peer.name != spoke.name && peer.id != spoke.id) continue;
    throw Error("there is a {} already; choose another {}, or remove that peer first",
                peer_label(peer.id, peer.name), peer.name == spoke.name ? "name" : "id");
  }
  spoke.address = call.has("--address") ? typed_spoke_address(call.text("--address"), ipv4_subnet(hub))
                                        : free_address(hub, spoke.id);
  refuse_overlap(hub, Ipv4Prefix{spoke.address, 32});
  for (const std::string& list : call.all("--routes")) {
    for (const std::string_view route : comma_separated(list))
      refuse_overlap(hub, spoke.routes.emplace_back(typed_network("--routes", route)));
  }
  spoke.key = fresh_key();
  return spoke;
}

NamedEndpoint endpoint_to_call(const Invocation& call, const PeerEdit& edit) {
  const Config& hub = edit.before().config;
  if (call.has("--endpoint"))
    return typed_hub_endpoint(call.text("--endpoint"), hub.listen_ports.front(), ipv4_subnet(hub));
  if (hub.public_endpoint) return *hub.public_endpoint;
  throw Error(
      R"(the spoke has to know where the hub is; give --endpoint HOST:PORT, or set "public_endpoint" in {})",
      edit.path());
}

// It belongs to the config's owner, whom the daemon may run as.
OwnedPath write_key_file(const PeerEdit& edit, const std::string& name, const NewSpoke& spoke) {
  if (name.empty() || name != config_file::trimmed(name) || printable(name) != name ||
      name.find("${") != name.npos)
    throw UsageError("--psk-file: a config cannot name the file {}", json_string(name));
  OwnedPath made = create_secret_file(config_file::key_file_path(edit.path(), name), spoke.key + '\n');
  const struct stat& config = edit.file().status();
  checked(lchown(made.get().c_str(), config.st_uid, config.st_gid), "set the owner of " + made.get());
  return made;
}

int add_peer(const Invocation& call) {
  protect_edit();
  PeerEdit edit(call);
  const Config& hub = edit.before().config;
  if (hub.role != Role::kHub)
    throw Error(R"({} does not have "role": "hub"; name the hub's config with --config)", edit.path());
  const NewSpoke spoke = place_spoke(call, hub);
  const std::string config = spoke_config(hub, endpoint_to_call(call, edit), spoke);
  parse_config(config, "the spoke's config");

  OwnedPath key_file;
  if (call.has("--psk-file")) {
    key_file = write_key_file(edit, call.text("--psk-file"), spoke);
  } else if ((edit.file().status().st_mode & S_IROTH) != 0) {
    const std::string problem =
        fmt::format("every user can read {}; run `chmod 600 {}`, or put the key elsewhere with --psk-file",
                    edit.path(), shell_word(edit.path()));
    if (!edit.before().holds_keys) throw Error("{}", problem);
    warn("{}", problem);
  }
  edit.prepare(
      config_file::with_peer_added(edit.file().original(), hub_entry(spoke, call.text("--psk-file"))));

  // First, so that the hub never has a peer whose config nobody got.
  try {
    print(config);
  } catch (const Error& error) {
    throw Error("{}; the peer was not added", error.what());
  }
  edit.finish(fmt::format("added {} with the address {} to", peer_label(spoke.id, spoke.name),
                          to_string(spoke.address)),
              std::move(key_file));
  if (struct stat output{};
      fstat(STDOUT_FILENO, &output) == 0 && S_ISREG(output.st_mode) && (output.st_mode & S_IROTH) != 0)
    warn("the spoke's config holds a key, and went to a file that every user can read; give it mode 600");
  return 0;
}

int remove_peer(const Invocation& call) {
  protect_edit();
  PeerEdit edit(call);
  const std::vector<PeerConfig>& peers = edit.before().config.peers;
  const std::string wanted = call.text("PEER");
  const std::optional<uint16_t> id = parse_decimal<uint16_t>(wanted);
  const auto matches = [&](const PeerConfig& peer) {
    return id ? number(peer.id) == *id : !wanted.empty() && peer.name == wanted;
  };
  const auto found = std::ranges::find_if(peers, matches);
  if (found == peers.end())
    throw Error("{} has no peer {}; `axle peer list` shows them", edit.path(), json_string(wanted));
  if (std::ranges::count_if(peers, matches) > 1)
    throw Error("several peers are named {}; give the id that `axle peer list` shows", json_string(wanted));
  const std::string title = peer_label(found->id, found->name);
  if (peers.size() == 1)
    throw Error("{} is the only one, and a node needs a peer; add another first, or stop the node", title);

  edit.prepare(config_file::with_peer_removed(edit.file().original(), found - peers.begin()));
  if (edit.finish(fmt::format("removed {} from", title))) warn_of_rules_for(call.names(), *found);
  return 0;
}

int list_peers(const Invocation& call) {
  forbid_core_dumps();
  const std::string path = config_path(call);
  const Config config = load_config(path, OutsideKeys::kSkip).config;
  Table table({">ID", "NAME", "ALLOWED_SRC", "ENDPOINT"});
  std::string json;
  for (const PeerConfig& peer : config.peers) {
    std::string endpoint = peer.endpoint.is_set() ? to_string(peer.endpoint) : "";
    if (peer.named_endpoint) endpoint = to_string(*peer.named_endpoint);
    std::string sources;
    for (const IpPrefix& prefix : peer.allowed_sources)
      sources += (sources.empty() ? "" : ",") + to_string(prefix);
    table.add_row({std::to_string(number(peer.id)), peer.name.empty() ? "-" : peer.name, sources,
                   endpoint.empty() ? "-" : endpoint});
    json += fmt::format(R"({}{{"id":{},"name":{},"allowed_src":"{}","endpoint":"{}"}})",
                        json.empty() ? "" : ",", number(peer.id), json_string(peer.name), sources, endpoint);
  }
  print(call.wants_json()
            ? fmt::format(R"({{"schema_version":1,"config":{},"peers":[{}]}})", json_string(path), json) +
                  '\n'
            : table.render());
  return 0;
}

}  // namespace

CliCommands peer_commands() {
  return {
      {"peer", "Add, remove, list or reset peers", "peer add laptop > spoke-laptop.json"},
      {"peer add",
       "Add a spoke to a hub, live and in its file, and print the spoke's config",
       "peer add office --routes 192.168.7.0/24 > spoke-office.json",
       {{"NAME", "", "The spoke's name", Parameter::kRequired},
        {"--routes", "PREFIX,...", "The networks behind the spoke"},
        {"--id", "ID", "Its id (a free one)"},
        {"--address", "ADDRESS", "Its address in virtual_subnet (a free one)"},
        {"--endpoint", "HOST:PORT", "Where it reaches the hub (public_endpoint in the config)"},
        {"--psk-file", "PATH",
         "Keep the hub's copy of the key in this new file, relative to the config's folder"},
        kConfigFlag,
        {kJsonFlag.name, "", "", Parameter::kHidden}},
       add_peer},
      {"peer remove",
       "Remove a peer, live and from the file",
       "peer remove laptop",
       {{"PEER", "", "The peer's id or name", Parameter::kRequired}, kConfigFlag},
       remove_peer},
      {"peer list",
       "List the peers in the config file",
       "peer list --json",
       {kConfigFlag, kJsonFlag},
       list_peers},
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
