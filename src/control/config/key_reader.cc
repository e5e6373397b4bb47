#include "control/config/key_reader.h"

#include <fcntl.h>
#include <sodium.h>
#include <sys/stat.h>

#include "core/text.h"
#include "os/files.h"
#include "os/system_error.h"

namespace axle::config_file {
namespace {

constexpr off_t kMaxKeyFileSize = 4096;
constexpr std::string_view kKeyCure = "make a key with `axle keygen` and give it to both ends of this link";

Psk decode_key(std::string_view hex, const Value& origin) {
  const auto refuse = [&](std::string_view cause) {
    origin.fail("InvalidPsk", fmt::format("{}; {}", cause, kKeyCure));
  };
  Psk psk;
  Key& key = psk.bytes;
  if (hex.starts_with("REPLACE")) refuse("this is an example's placeholder");
  if (hex.starts_with('$') && !origin.has_variable())
    origin.fail("InvalidPsk", "a variable needs braces, like ${NAME}");
  if (hex.size() != 2 * key.size()) {
    refuse(fmt::format("a key has {} hex digits, but this is {} bytes long", 2 * key.size(), hex.size()));
  }
  if (sodium_hex2bin(key.data(), key.size(), hex.data(), hex.size(), nullptr, nullptr, nullptr) != 0) {
    refuse("a key has only the digits 0 to 9 and a to f");
  }
  if (sodium_is_zero(key.data(), key.size()) != 0) refuse("a key of zeros is no secret");
  return psk;
}

}  // namespace

std::string key_file_path(const std::string& config_path, std::string_view name) {
  return name.starts_with('/') ? std::string(name) : fmt::format("{}/{}", folder_of(config_path), name);
}

Psk KeyReader::read_only_key(Object& object) {
  const Value key = object["psk"];
  const std::optional<Psk> psk = read_either(key, object["psk_file"]);
  if (!psk) key.fail("InvalidPsk", fmt::format("this key is missing; {}", kKeyCure));
  return *psk;
}

void KeyReader::read(Object& object, PeerConfig& peer) {
  peer.psk = read_only_key(object);
  const Value accepted = object["accept_psk"];
  peer.accept_psk = read_either(accepted, object["accept_psk_file"]);
}

std::optional<Psk> KeyReader::read_either(const Value& key, const Value& file) {
  if (key && file) file.fail("InvalidPskFile", fmt::format("{} is set too; keep one of the two", key.path()));
  if (!key && !file) return std::nullopt;
  if (key && !key.has_variable()) {
    found_key_in_config_ = true;
  } else if (outside_ == OutsideKeys::kSkip) {
    (key ? key : file).exact_text();  // for its type
    Psk stand_in;
    randombytes_buf(stand_in.bytes.data(), stand_in.bytes.size());
    return stand_in;
  }
  return key ? decode_key(key.text(), key) : read_key_file(file);
}

// The messages leave the path out: it may be a key that was put in the wrong place.
Psk KeyReader::read_key_file(const Value& name) const {
  const std::string path = key_file_path(config_path_, name.text());
  const auto refuse = [&](std::string_view cause) {
    const std::string folder =
        name.text().starts_with('/') ? "" : " in " + printable(folder_of(config_path_));
    name.fail("InvalidPskFile",
              fmt::format("cannot read {}{}: {}; name a file that holds one key from `axle keygen`",
                          name.quoted(), folder, cause));
  };
  if (printable(path) != path) refuse("its path holds a control character");
  struct stat status {};
  if (stat(path.c_str(), &status) != 0) refuse(errno_text());
  // A pipe would hold a reload up for good.
  if (!S_ISREG(status.st_mode)) refuse("it is not a plain file");
  if (status.st_size > kMaxKeyFileSize) refuse("it is too large");

  SecretText bytes(kMaxKeyFileSize);
  const Fd file(open(path.c_str(), O_RDONLY | O_NONBLOCK | O_NOCTTY | O_CLOEXEC));
  const ssize_t size = file ? TEMP_FAILURE_RETRY(::read(file.get(), bytes.data(), bytes.size())) : -1;
  if (size < 0) refuse(errno_text());
  if ((status.st_mode & (S_IROTH | S_IWOTH)) != 0)
    name.warn("this file is open to every user; give it mode 600");
  const Source source({bytes.data(), static_cast<size_t>(size)}, path);
  return decode_key(trimmed(source.text()), name);
}

}  // namespace axle::config_file
