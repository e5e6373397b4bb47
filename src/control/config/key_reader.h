// A peer's keys, from the config itself, from variables, or from files of their own.
#pragma once

#include <optional>
#include <string>

#include "control/config/config.h"
#include "control/config/value.h"

namespace axle::config_file {

// Where the `psk_file` of that name is.
std::string key_file_path(const std::string& config_path, std::string_view name);

class KeyReader {
 public:
  KeyReader(std::string config_path, OutsideKeys outside)
      : config_path_(std::move(config_path)), outside_(outside) {}

  void read(Object& object, PeerConfig& peer);
  // For an object that has `psk` or `psk_file`, and no second key.
  Psk read_only_key(Object& object);
  bool found_key_in_config() const { return found_key_in_config_; }

 private:
  std::optional<Psk> read_either(const Value& key, const Value& file);
  Psk read_key_file(const Value& name) const;

  std::string config_path_;
  OutsideKeys outside_;
  bool found_key_in_config_ = false;
};

}  // namespace axle::config_file
