#pragma once

#include <sys/mman.h>

#include <utility>

#include "core/bytes.h"
#include "os/system_error.h"

namespace axle {

// Owned memory that stays out of core dumps. A page takes room only once it is touched.
class Mapping {
 public:
  static Mapping anonymous(size_t size) { return {size, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1}; }
  static Mapping shared(int fd, size_t size) { return {size, MAP_SHARED, fd}; }

  Mapping(Mapping&& other) noexcept : bytes_(std::exchange(other.bytes_, {})) {}
  Mapping& operator=(Mapping&&) = delete;
  ~Mapping() {
    if (!bytes_.empty()) munmap(bytes_.data(), bytes_.size());
  }

  // Puts the start of a file in the place of a part of a mapping. It ends with that mapping.
  static void overlay(Bytes part, int fd) {
    if (mmap(part.data(), part.size(), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_FIXED, fd, 0) == MAP_FAILED) {
      throw Error("cannot map a file: {}", errno_text());
    }
  }

  Bytes bytes() const { return bytes_; }

 private:
  Mapping(size_t size, int flags, int fd) {
    void* start = mmap(nullptr, size, PROT_READ | PROT_WRITE, flags, fd, 0);
    if (start == MAP_FAILED) throw Error("cannot map {} MiB of address space: {}", size >> 20, errno_text());
    bytes_ = {static_cast<uint8_t*>(start), size};
    madvise(start, size, MADV_DONTDUMP);
  }

  Bytes bytes_;
};

}  // namespace axle
