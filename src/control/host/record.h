// What a node has changed on its host and could not tell by looking. It is noted before each change, in a
// file beside the control socket, so that the next axled or `axle down` can undo it after a crash.
#pragma once

#include <string>
#include <string_view>
#include <vector>

namespace axle::host {

struct Record {
  struct Setting {
    std::string cause;  // the setting for whose sake it has changed, or itself
    std::string name;   // below /proc/sys/net
    unsigned before = 0;

    bool operator==(const Setting&) const = default;
  };

  // Throws Error.
  static Record parse(std::string_view text);
  std::string text() const;

  bool operator==(const Record&) const = default;

  std::string tun;
  bool has_table = false;
  bool has_dns = false;
  std::vector<Setting> settings{};  // in the order in which to put them back
};

class RecordFile {
 public:
  // Reads the file if there is one. What it says of the TUN comes before `tun`. Throws Error.
  RecordFile(const std::string& socket_path, std::string tun);

  const Record& operator*() const { return record_; }
  const Record* operator->() const { return &record_; }

  // A record of no change has no file. Throws Error, and then keeps the old one.
  template <typename Edit>
  void change(Edit edit) {
    Record next = record_;
    edit(next);
    if (next != record_) save(std::move(next));
  }

 private:
  void save(Record next);

  std::string path_;
  Record record_;
};

}  // namespace axle::host
