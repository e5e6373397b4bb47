#include "control/host/take_down.h"

#include <functional>

#include "control/host/nft_table.h"
#include "control/host/policy_routes.h"
#include "control/host/sysctls.h"
#include "control/host/system_dns.h"
#include "control/host/tun_setup.h"
#include "core/error.h"

namespace axle::host {

TakenDown take_down(const Names& names, TableSearch search, TunSettings settings) {
  TakenDown result;
  // A step returns whether it found anything.
  const auto attempt = [&](std::string deed, const std::function<bool()>& step) {
    try {
      if (step()) result.done.push_back(std::move(deed));
    } catch (const Error& error) {
      result.failures.emplace_back(error.what());
    }
  };

  std::optional<RecordFile> record;
  attempt("", [&] {
    record.emplace(names.socket, names.tun);
    return false;
  });
  const std::string tun = record ? (*record)->tun : names.tun;

  if (record) {
    attempt("gave DNS back to the host", [&] {
      if (!(*record)->has_dns) return false;
      unset_system_dns(tun);
      record->change([](Record& next) { next.has_dns = false; });
      return true;
    });
    for (const Record::Setting& setting : std::vector((*record)->settings)) {
      if (setting.name != setting.cause) continue;
      attempt(fmt::format("set net/{} back to {}", setting.name, setting.before), [&] {
        switch_back(*record, setting.name);
        return true;
      });
    }
  }
  attempt(fmt::format("removed the node's addresses and routes from {}", tun),
          [&] { return settings == TunSettings::kClear && TunSetup(tun).clear(); });
  attempt(fmt::format("removed the rules and routes of table {}", RoutingNumbers(tun).table),
          [&] { return PolicyRoutes().apply(tun) != 0; });
  attempt(fmt::format("removed the nftables table {}", nft_table_name(tun)), [&] {
    if (search == TableSearch::kIfRecorded && record && !(*record)->has_table) return false;
    const bool was_there = remove_nft_table(tun);
    if (record) record->change([](Record& next) { next.has_table = false; });
    return was_there;
  });
  return result;
}

}  // namespace axle::host
