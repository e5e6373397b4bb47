#include <gtest/gtest.h>

#include <cstdlib>

#include "core/counters.h"
#include "os/files.h"

namespace axle {
namespace {

TEST(Manual, ExplainsEveryCounter) {
  const char* top = std::getenv("AXLE_SOURCE_DIR");
  ASSERT_NE(top, nullptr) << "run this through `meson test`";
  const std::string page = read_file(std::string(top) + "/docs/status.md").value();
  for (const std::string_view name : kCounterNames) {
    EXPECT_NE(page.find('`' + std::string(name) + '`'), std::string::npos) << name;
  }
}

}  // namespace
}  // namespace axle
