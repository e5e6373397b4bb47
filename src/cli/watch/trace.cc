// axle trace
#include <fmt/format.h>

#include <ctime>

#include "cli/terminal.h"
#include "cli/watch/commands.h"
#include "cli/watch/tap_reader.h"
#include "control/commands/wording.h"
#include "core/pipeline/tap_flow.h"
#include "os/log.h"
#include "os/standard_output.h"

namespace axle::watch {
namespace {

constexpr std::array kStageNames{"identify", "open",    "admit", "switch", "filter",
                                 "route",    "deliver", "seal",  "send"};

// The workers know only what a rule decided, so the daemon is asked which it is.
struct MatchedRule {
  std::string text = "no rule matches now";
  std::string json = "null";
};

MatchedRule ask_for_rule(Client& client, const Flow& flow) {
  const JsonAnswer answer(client, {Command::Kind::kExplainJson,
                                   {IpPrefix::host(flow.source), IpPrefix::host(flow.destination)},
                                   {},
                                   kLocalTarget});
  const JsonView rule = answer.root()["rule"];
  if (!rule["src"]) return {};
  const std::string source = rule["src"].text();
  const std::string destination = rule["dst"].text();
  return {fmt::format("by the rule --src {} --dst {}", source, destination),
          fmt::format(R"({{"src":"{}","dst":"{}","action":"{}","target":{}}})", source, destination,
                      rule["action"].text(), rule["target"].text())};
}

// One record as the operator reads it.
class Journey {
 public:
  Journey(const TapReader::Entry& entry, const NodeView& node, Client& client);

  std::string text() const;
  std::string json() const;

 private:
  bool is_received() const { return record_.arrival.remote.is_set(); }
  std::string_view kind() const {
    if (record_.kind == TapRecord::Kind::kInner) return "packet";
    return record_.origin == Origin::kKeepalive || !record_.drop ? "keepalive" : "datagram";
  }
  std::string step(Stage stage) const;

  TapRecord record_;
  const NodeView& node_;
  std::optional<Flow> flow_;  // of an IPv4 packet
  std::vector<Stage> stages_;
  std::optional<MatchedRule> rule_;
};

Journey::Journey(const TapReader::Entry& entry, const NodeView& node, Client& client)
    : record_(entry.record), node_(node) {
  flow_ = tap_flow::of_plaintext(entry.bytes);
  // `admit` acts on what `open` found, and of those it rejects only a replay is known to be authentic.
  if (record_.stage == Stage::kAdmit && record_.cause && record_.cause != Counter::kRejectedReplay)
    record_.stage = Stage::kOpen;
  const bool is_routed = record_.kind == TapRecord::Kind::kInner && record_.stage >= Stage::kRoute;
  for (const Stage stage : {Stage::kIdentify, Stage::kOpen, Stage::kAdmit, Stage::kRoute}) {
    if (stage < record_.stage && (stage == Stage::kRoute ? is_routed : is_received()))
      stages_.push_back(stage);
  }
  stages_.push_back(record_.stage);
  if (is_routed && flow_) rule_ = ask_for_rule(client, *flow_);
}

std::string Journey::step(Stage stage) const {
  switch (stage) {
    case Stage::kIdentify:
      return node_.title(record_.sender);
    case Stage::kOpen:
      return "authentic";
    case Stage::kAdmit:
      return "accepted";
    case Stage::kRoute:
      return rule_ ? rule_->text : "";
    case Stage::kDeliver:
      return "to " + node_.tun;
    default:
      return fmt::format("to {} at {}", node_.title(record_.target), to_string(record_.departure.remote));
  }
}

std::string Journey::text() const {
  const auto seconds = static_cast<time_t>(record_.wall_ns / 1'000'000'000);
  tm time{};
  localtime_r(&seconds, &time);
  std::string what(kind());
  if (flow_) {
    const auto end = [](const IpAddress& address, uint16_t port) {
      return port != 0 ? to_string(Endpoint{address, port}) : to_string(address);
    };
    const uint8_t protocol = flow_->protocol;
    what = fmt::format("{} > {} {}", end(flow_->source, flow_->source_port),
                       end(flow_->destination, flow_->destination_port),
                       protocol == tcp::kProtocol   ? "tcp"
                       : protocol == udp::kProtocol ? "udp"
                       : protocol == 1              ? "icmp"
                                                    : fmt::format("protocol {}", protocol));
  }
  std::string text = fmt::format("{:02}:{:02}:{:02}.{:06}  {}, {} bytes, worker {}\n", time.tm_hour,
                                 time.tm_min, time.tm_sec, record_.wall_ns / 1000 % 1'000'000,
                                 styled(what, Style::kBold), record_.size, record_.worker);
  const auto line = [&](std::string_view name, const std::string& detail, Style style = Style::kPlain) {
    text += fmt::format("  {:9} {}\n", name, styled(detail, style));
  };
  if (is_received()) {
    line("receive",
         fmt::format("from {} on port {}", to_string(record_.arrival.remote), record_.arrival.local.port));
  } else if (record_.kind == TapRecord::Kind::kInner) {
    line("receive", "from " + node_.tun);
  }
  for (const Stage stage : stages_) {
    const char* name = kStageNames[static_cast<size_t>(stage)];
    if (stage != record_.stage || !record_.drop) {
      line(name, step(stage));
      continue;
    }
    if (stage == Stage::kSend || (stage == Stage::kRoute && rule_ && rule_->json != "null"))
      line(name, step(stage));
    if (stage == Stage::kSeal) line(name, "for " + node_.title(record_.target));
    line(name, "dropped, " + describe(record_.cause.value_or(*record_.drop)), Style::kRed);
  }
  return text;
}

std::string Journey::json() const {
  const auto name = [](std::optional<Counter> counter) {
    return counter ? json_string(name_of(*counter)) : "null";
  };
  const auto endpoint = [](const Path& path) {
    return path.remote.is_set() ? json_string(to_string(path.remote)) : "null";
  };
  std::string text = fmt::format(R"({{"kind":"{}","wall_ns":{},"worker":{},"size":{},)", kind(),
                                 record_.wall_ns, record_.worker, record_.size);
  if (flow_) {
    text += fmt::format(R"("src":"{}","dst":"{}","protocol":{},"src_port":{},"dst_port":{},)",
                        to_string(flow_->source), to_string(flow_->destination), flow_->protocol,
                        flow_->source_port, flow_->destination_port);
  }
  text += R"("stages":[)";
  for (const Stage stage : stages_)
    text += fmt::format(R"({}"{}")", text.back() == '[' ? "" : ",", kStageNames[static_cast<size_t>(stage)]);

  const bool is_delivered = record_.stage == Stage::kDeliver;
  const bool knows_sender = is_received() ? record_.sender != PeerId{} : record_.stage != Stage::kSend;
  const char* outcome = record_.drop                    ? "dropped"
                        : is_delivered                  ? "delivered"
                        : record_.stage == Stage::kSeal ? "sent"
                                                        : "accepted";
  return text +
         fmt::format(R"(],"from":{},"from_endpoint":{},"rule":{},"outcome":"{}","to":{},"endpoint":{},)"
                     R"("reason":{},"cause":{}}})"
                     "\n",
                     knows_sender ? std::to_string(number(record_.sender)) : "null",
                     endpoint(record_.arrival), rule_ ? rule_->json : "null", outcome,
                     record_.stage >= Stage::kDeliver ? std::to_string(number(record_.target)) : "null",
                     endpoint(record_.departure), name(record_.drop), name(record_.cause));
}

}  // namespace

int run_trace(const Invocation& call) {
  const TapOptions options(call, TapMode::kTrace);
  Client client(call.names().socket);
  TapReader reader(call.names(), options);
  log("tracing; Ctrl-C ends it");
  while (const std::optional<TapReader::Entry> entry = reader.next()) {
    if (const uint64_t lost = entry->record.lost; lost == 0) {
      const Journey journey(*entry, options.node, client);
      print(call.wants_json() ? journey.json() : journey.text());
    } else if (call.wants_json()) {
      print(fmt::format("{{\"kind\":\"lost\",\"count\":{}}}\n", lost));
    } else {
      print(styled(fmt::format("{} packets came too fast to be traced; narrow the filter", lost),
                   Style::kYellow) +
            '\n');
    }
  }
  return 0;
}

}  // namespace axle::watch
