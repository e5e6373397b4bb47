#pragma once

#include <string>

#include "core/region/arena.h"
#include "os/files.h"
#include "os/mapping.h"

namespace axle {

// The file behind the region that axled shares with axle-dataplane. The engine locks it for as long as it
// runs.
class RegionFile {
 public:
  // Stops the engine of a daemon that was killed, and removes its file. Returns whether there was a file.
  // The caller must own the control socket.
  static bool clear_leftovers(const std::string& socket_path);

  explicit RegionFile(const std::string& socket_path);

  const std::string& path() const { return path_.get(); }
  Bytes bytes() const { return mapping_.bytes(); }
  // Claims room for a part of bytes() in the file system.
  void reserve(Bytes part) const;

 private:
  Fd file_;
  OwnedPath path_;
  Mapping mapping_;
};

}  // namespace axle
