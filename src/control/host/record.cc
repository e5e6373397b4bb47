#include "control/host/record.h"

#include "control/commands/command.h"
#include "control/host/words.h"
#include "core/error.h"
#include "core/text.h"
#include "os/files.h"
#include "os/interface.h"

namespace axle::host {
namespace {

constexpr std::string_view kRecordHeading = "axle-host 1";

// Whoever undoes a record writes to these as root.
bool is_setting_name(std::string_view name) {
  return (name.starts_with("ipv4/") || name.starts_with("ipv6/")) &&
         name.find("/../") == std::string_view::npos && name.find('\0') == std::string_view::npos;
}

}  // namespace

Record Record::parse(std::string_view text) {
  if (take_line(text) != kRecordHeading) throw Error("its first line is not `{}`", kRecordHeading);
  Record record;
  for (size_t number = 2; !text.empty(); ++number) {
    const std::vector<std::string_view> words = words_of(take_line(text));
    const auto is = [&](std::string_view kind, size_t count) {
      return words.size() == count && words[0] == kind;
    };
    if (is("tun", 2) && is_valid_interface_name(words[1])) {
      record.tun = words[1];
    } else if (is("table", 1)) {
      record.has_table = true;
    } else if (is("dns", 1)) {
      record.has_dns = true;
    } else if (const auto before = is("sysctl", 4) ? parse_decimal<unsigned>(words[3]) : std::nullopt;
               before && is_setting_name(words[1]) && is_setting_name(words[2])) {
      record.settings.push_back({std::string(words[1]), std::string(words[2]), *before});
    } else {
      throw Error("line {} is damaged", number);
    }
  }
  if (record.tun.empty()) throw Error("it names no TUN");
  return record;
}

std::string Record::text() const {
  std::string text = fmt::format("{}\ntun {}\n{}{}", kRecordHeading, tun, has_table ? "table\n" : "",
                                 has_dns ? "dns\n" : "");
  for (const Setting& setting : settings)
    text += fmt::format("sysctl {} {} {}\n", setting.cause, setting.name, setting.before);
  return text;
}

RecordFile::RecordFile(const std::string& socket_path, std::string tun)
    : path_(socket_path + ".host"), record_{std::move(tun)} {
  const Fd file = open_private_file(path_);
  try {
    if (file) record_ = Record::parse(read_all(file.get(), path_));
  } catch (const Error& error) {
    throw Error(
        "cannot use {}, which tells how to put this host's DNS and sysctls back: {}. Run `axle down` of the "
        "release that wrote it, or remove it",
        path_, error.what());
  }
}

void RecordFile::save(Record next) {
  if (next == Record{next.tun}) {
    unlink(path_.c_str());
  } else {
    write_file_atomically(path_, next.text());
  }
  record_ = std::move(next);
}

}  // namespace axle::host
