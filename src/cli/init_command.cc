#include "cli/init_command.h"

#include <csignal>
#include <set>

#include "cli/edited_file.h"
#include "cli/key_commands.h"
#include "cli/spoke_options.h"
#include "cli/terminal.h"
#include "control/config/new_spoke.h"
#include "core/text.h"
#include "os/process.h"
#include "os/standard_output.h"

namespace axle {
namespace {

struct NodeFile {
  std::string name;
  PeerId id;
  Ipv4Address address;
  std::string path;
  std::string text;
};

std::vector<NewSpoke> number_spokes(std::string_view list, Ipv4Prefix subnet) {
  const std::vector<std::string_view> names = comma_separated(list);
  if (names.size() + 2 > std::min<uint32_t>(~subnet.mask(), UINT16_MAX)) {
    throw UsageError("{} has no room for {} nodes; give a wider --subnet", to_string(subnet),
                     names.size() + 1);
  }
  std::vector<NewSpoke> spokes;
  std::set<std::string_view> seen;
  for (const std::string_view name : names) {
    if (name.find('/') != std::string_view::npos)
      throw UsageError("{} cannot name a spoke: the name of its file cannot hold a /", json_string(name));
    if (!seen.insert(name).second) throw UsageError("--spokes has {} twice", json_string(name));
    const auto id = static_cast<uint16_t>(spokes.size() + 2);
    spokes.push_back({PeerId{id}, typed_spoke_name(name), {subnet.address.value + id}, {}, fresh_key()});
  }
  return spokes;
}

void write_all_or_none(const std::string& folder, std::span<const NodeFile> files) {
  const Fd held_back = catch_signals({SIGINT, SIGTERM, SIGHUP});
  OwnedPath made_folder;
  if (mkdir(folder.c_str(), 0700) == 0) {
    made_folder = OwnedPath(folder);
  } else if (errno != EEXIST) {
    throw Error("cannot create the folder {}: {}", folder, errno_text());
  }
  std::vector<OwnedPath> written;
  for (const NodeFile& file : files) {
    written.push_back(create_secret_file(file.path, file.text));
    if (next_signal(held_back)) throw Error("interrupted");
  }
  for (OwnedPath& path : written) path.release();
  made_folder.release();
}

std::string describe_files(std::span<const NodeFile> files, bool as_json) {
  Table table({"NODE", ">ID", "ADDRESS", "FILE"});
  std::string json;
  for (const NodeFile& file : files) {
    table.add_row({file.name, std::to_string(number(file.id)), to_string(file.address), file.path});
    json +=
        fmt::format(R"({}{{"name":{},"id":{},"address":"{}","config":{}}})", json.empty() ? "" : ",",
                    json_string(file.name), number(file.id), to_string(file.address), json_string(file.path));
  }
  if (as_json) return R"({"schema_version":1,"nodes":[)" + json + "]}\n";
  return table.render() +
         "\nThe files hold keys. Move each to its host as /etc/axle/config.json, with mode 0600, and run "
         "there:\n"
         "  systemctl enable --now axle    # or: axled --config /etc/axle/config.json\n";
}

int write_mesh(const Invocation& call) {
  forbid_core_dumps();
  const Ipv4Prefix subnet =
      call.has("--subnet") ? typed_network("--subnet", call.text("--subnet")) : kDefaultSubnet;
  if (const uint32_t first = subnet.address.value >> 24; first == 0 || first == 127 || first >= 224)
    throw UsageError("--subnet: hosts cannot have addresses in {}; try 10.0.0.0/24", to_string(subnet));
  const NamedEndpoint endpoint = typed_hub_endpoint(call.text("--endpoint"), kDefaultListenPorts[0], subnet);
  const std::vector<NewSpoke> spokes = number_spokes(call.text("--spokes"), subnet);
  const std::string folder = call.text("--dir", ".");
  if (folder.empty()) throw UsageError("--dir is empty");
  const std::string place = folder == "." ? "" : folder + (folder.ends_with('/') ? "" : "/");

  const std::string text = hub_config(endpoint, subnet, spokes);
  const Config hub = parse_config(text, "hub.json").config;
  std::vector<NodeFile> files{{"hub", hub.local_id, {subnet.address.value + 1}, place + "hub.json", text}};
  for (const NewSpoke& spoke : spokes) {
    files.push_back({spoke.name, spoke.id, spoke.address, fmt::format("{}spoke-{}.json", place, spoke.name),
                     spoke_config(hub, endpoint, spoke)});
  }
  try {
    write_all_or_none(folder, files);
  } catch (const Error& error) {
    throw Error("{}; no file was written", error.what());
  }
  print(describe_files(files, call.wants_json()));
  return 0;
}

}  // namespace

CliCommands init_command() {
  return {{"init",
           "Write the configs of a new mesh, with fresh keys: hub.json, and spoke-NAME.json for each spoke",
           "init --endpoint hub.example.com:18020 --spokes laptop,office",
           {{"--endpoint", "HOST:PORT", "Where the spokes reach the hub; the port is 18020 if left out",
             Parameter::kRequired},
            {"--spokes", "NAME,...", "The spokes' names", Parameter::kRequired},
            {"--subnet", "PREFIX", "The overlay's addresses (10.0.0.0/24)"},
            {"--dir", "FOLDER", "Where to write the files (the current folder)"},
            kJsonFlag},
           write_mesh}};
}

}  // namespace axle
