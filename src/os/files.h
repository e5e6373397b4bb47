#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "core/instant.h"
#include "os/fd.h"

namespace axle {

std::string folder_of(const std::string& path);

// Empty if there is no such file. Throws Error if there is one that cannot be read.
std::optional<std::string> read_file(const std::string& path);
std::string read_all(int fd, std::string_view name);

// The names in it, sorted. Empty if it cannot be read.
std::vector<std::string> list_folder(const std::string& path);

// Throws Error.
void write_all(int fd, std::string_view content, std::string_view name);

// For files in a folder that others may be able to write to. Empty unless it is a plain file that belongs to
// us and is closed to everyone else.
Fd open_private_file(const std::string& path);
// Replaces whatever has that name. Throws Error.
Fd create_private_file(const std::string& path);
// Overwrites all that is not a hole with zeros.
void wipe_file(const Fd& file);

// Mode 0600. After a failure or a crash, the file is either as it was or whole. Returns once it is on disk. A
// path has one writer at a time.
void write_file_atomically(const std::string& path, std::string_view content);

// Removes a file or an empty folder at the end of its life.
class OwnedPath {
 public:
  OwnedPath() = default;
  explicit OwnedPath(std::string path) : path_(std::move(path)) {}
  OwnedPath(OwnedPath&& other) noexcept : path_(other.release()) {}
  OwnedPath& operator=(OwnedPath&& other) noexcept {
    std::swap(path_, other.path_);
    return *this;
  }
  ~OwnedPath();

  const std::string& get() const { return path_; }
  std::string release() { return std::exchange(path_, {}); }

 private:
  std::string path_;
};

// Keeps other daemons out of a folder. It locks a file that is there only meanwhile, since anyone who can
// read the folder could lock that.
class FolderLock {
 public:
  // Throws Error rather than wait for longer than `patience`.
  explicit FolderLock(const std::string& folder, Nanoseconds patience = std::chrono::seconds(5));

 private:
  Fd file_;
  OwnedPath path_;  // removed before the lock ends
};

}  // namespace axle
