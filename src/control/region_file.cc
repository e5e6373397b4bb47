#include "control/region_file.h"

#include <fcntl.h>

#include "core/region/region.h"
#include "os/log.h"
#include "os/process.h"

namespace axle {
namespace {

std::string region_path(const std::string& socket_path) {
  return socket_path + ".region";
}

// 0 if the file is not locked, or is locked from a PID namespace that we cannot see.
pid_t lock_holder(const Fd& file) {
  struct flock lock {};
  lock.l_type = F_WRLCK;
  return fcntl(file.get(), F_GETLK, &lock) == 0 && lock.l_type != F_UNLCK ? lock.l_pid : 0;
}

Fd create_file(const std::string& path) {
  const std::string action = "create " + path;
  return Fd(checked(open(path.c_str(), O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, 0600), action));
}

}  // namespace

bool RegionFile::clear_leftovers(const std::string& socket_path) {
  const std::string path = region_path(socket_path);
  const Fd file(open(path.c_str(), O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC));
  if (!file) return false;

  if (const pid_t pid = lock_holder(file); pid > 0) {
    // Asking again proves that the handle is the engine's, and not that of a process which got its id.
    if (const auto engine = ProcessHandle::open(pid); engine && lock_holder(file) == pid) {
      log("replacing axle-dataplane (pid {}), which an earlier axled left running", pid);
      engine->stop(std::chrono::seconds(5));
    }
  }
  unlink(path.c_str());
  return true;
}

RegionFile::RegionFile(const std::string& socket_path)
    : file_(create_file(region_path(socket_path))),
      path_(region_path(socket_path)),
      mapping_(Mapping::shared(file_.get(), Region::kSize)) {
  checked(ftruncate(file_.get(), Region::kSize), "size the region's file");
  reserve(bytes().first(sizeof(RegionHeader)));
}

void RegionFile::reserve(Bytes part) const {
  if (fallocate(file_.get(), 0, part.data() - bytes().data(), static_cast<off_t>(part.size())) < 0 &&
      errno != EOPNOTSUPP) {
    throw Error("cannot grow {}: {}; make room in its file system", path(), errno_text());
  }
}

}  // namespace axle
