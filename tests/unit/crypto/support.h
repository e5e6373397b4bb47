#pragma once

#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <random>
#include <system_error>
#include <vector>

#include "core/bytes.h"

namespace axle {

using Buffer = std::vector<uint8_t>;

// The same on every run.
class Random : public std::mt19937_64 {
 public:
  size_t below(size_t limit) { return (*this)() % limit; }

  void fill(Bytes bytes) {
    for (size_t at = 0; at < bytes.size(); at += 8) {
      const uint64_t word = (*this)();
      std::memcpy(&bytes[at], &word, std::min(sizeof word, bytes.size() - at));
    }
  }
};

// Memory between two pages that fault. Unlike a sanitizer, they also catch the libraries' assembly.
class Fenced {
 public:
  explicit Fenced(size_t least) : size_((least / page_ + 1) * page_) {
    void* mapping = mmap(nullptr, size_ + 2 * page_, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (mapping == MAP_FAILED) throw std::system_error(errno, std::generic_category());
    start_ = static_cast<uint8_t*>(mapping) + page_;
    if (mprotect(start_, size_, PROT_READ | PROT_WRITE) != 0)
      throw std::system_error(errno, std::generic_category());
  }
  Fenced(const Fenced&) = delete;
  Fenced& operator=(const Fenced&) = delete;
  ~Fenced() { munmap(start_ - page_, size_ + 2 * page_); }

  Bytes bytes() const { return {start_, size_}; }

 private:
  size_t page_ = sysconf(_SC_PAGESIZE);
  size_t size_;
  uint8_t* start_;
};

}  // namespace axle
