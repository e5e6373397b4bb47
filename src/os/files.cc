#include "os/files.h"

#include <dirent.h>
#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>

#include <algorithm>
#include <array>
#include <cstdio>
#include <cstdlib>
#include <memory>
#include <thread>
#include <vector>

#include "os/clock.h"
#include "os/system_error.h"

namespace axle {
namespace {

Fd open_folder(const std::string& folder) {
  const std::string action = "open the folder " + folder;
  return Fd(checked(open(folder.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC), action));
}

}  // namespace

std::string folder_of(const std::string& path) {
  const size_t slash = path.rfind('/');
  if (slash == std::string::npos) return ".";
  return slash == 0 ? "/" : path.substr(0, slash);
}

std::optional<std::string> read_file(const std::string& path) {
  const Fd file(open(path.c_str(), O_RDONLY | O_CLOEXEC));
  if (file) return read_all(file.get(), path);
  if (errno == ENOENT || errno == ENOTDIR) return std::nullopt;
  throw Error("cannot read {}: {}", path, errno_text());
}

std::string read_all(int fd, std::string_view name) {
  const std::string action = fmt::format("read {}", name);
  std::string content;
  std::array<char, 16 * 1024> chunk;
  while (const ssize_t count = checked(TEMP_FAILURE_RETRY(read(fd, chunk.data(), chunk.size())), action)) {
    content.append(chunk.data(), count);
  }
  return content;
}

std::vector<std::string> list_folder(const std::string& path) {
  std::vector<std::string> names;
  const std::unique_ptr<DIR, int (*)(DIR*)> folder(opendir(path.c_str()), closedir);
  while (const dirent* entry = folder ? readdir(folder.get()) : nullptr) {
    if (const std::string_view name = entry->d_name; name != "." && name != "..") names.emplace_back(name);
  }
  std::ranges::sort(names);
  return names;
}

void write_all(int fd, std::string_view content, std::string_view name) {
  const std::string action = fmt::format("write {}", name);
  while (!content.empty()) {
    content.remove_prefix(checked(TEMP_FAILURE_RETRY(write(fd, content.data(), content.size())), action));
  }
}

Fd open_private_file(const std::string& path) {
  Fd file(open(path.c_str(), O_RDWR | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC));
  struct stat status {};
  const bool is_private = file && fstat(file.get(), &status) == 0 && S_ISREG(status.st_mode) &&
                          status.st_uid == geteuid() && (status.st_mode & 077) == 0;
  return is_private ? std::move(file) : Fd();
}

Fd create_private_file(const std::string& path) {
  const std::string action = "create " + path;
  unlink(path.c_str());
  return Fd(checked(open(path.c_str(), O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, 0600), action));
}

void wipe_file(const Fd& file) {
  const std::vector<char> zeros(64 * 1024);
  for (off_t at = 0; (at = lseek(file.get(), at, SEEK_DATA)) >= 0;) {
    for (const off_t end = lseek(file.get(), at, SEEK_HOLE); at < end;) {
      const auto size = static_cast<size_t>(std::min<off_t>(zeros.size(), end - at));
      const ssize_t count = pwrite(file.get(), zeros.data(), size, at);
      if (count <= 0) return;
      at += count;
    }
  }
  fdatasync(file.get());
}

void write_file_atomically(const std::string& path, std::string_view content) {
  const std::string action = "write " + path;
  const std::string name = path + ".new";  // always the same, so that crashes do not pile them up
  const Fd file = create_private_file(name);
  OwnedPath scratch(name);
  write_all(file.get(), content, path);
  checked(fsync(file.get()), action);
  checked(std::rename(name.c_str(), path.c_str()), action);
  scratch.release();
  checked(fsync(open_folder(folder_of(path)).get()), action);
}

FolderLock::FolderLock(const std::string& folder, Nanoseconds patience) {
  const std::string path = folder + "/.axle-lock";
  const std::string action = "lock the folder " + folder;
  for (const Nanoseconds deadline = steady_time() + patience;;) {
    file_ = Fd(checked(open(path.c_str(), O_RDWR | O_CREAT | O_NOFOLLOW | O_CLOEXEC, 0600), action));
    if (flock(file_.get(), LOCK_EX | LOCK_NB) == 0) {
      struct stat status {};
      checked(fstat(file_.get(), &status), action);
      if (status.st_nlink != 0) break;  // else its last holder has removed it
    } else if (errno != EWOULDBLOCK) {
      throw Error("cannot {}: {}", action, errno_text());
    }
    if (steady_time() >= deadline) throw Error("another process keeps {} locked; `lslocks` names it", path);
    std::this_thread::sleep_for(std::chrono::milliseconds(1));
  }
  path_ = OwnedPath(path);
}

OwnedPath::~OwnedPath() {
  if (!path_.empty()) std::remove(path_.c_str());
}

}  // namespace axle
