// The input is what `axle decode` reads, from the file's format down to the datagrams.
#include <algorithm>
#include <cstdlib>

#include "cli/diagnose/datagram_finder.h"
#include "cli/diagnose/opener.h"
#include "core/error.h"

// NOLINTNEXTLINE(readability-identifier-naming): libFuzzer chose the name.
extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  using namespace axle;
  using namespace axle::diagnose;
  // The corpus has datagrams under this key.
  static const Config config =
      parse_config(fmt::format(R"({{"local_id":1,"peers":[{{"id":2,"psk":"{:1<64}"}}]}})", ""), "").config;
  static Opener opener(config);
  DatagramFinder finder([](const CapturedDatagram& captured) {
    size_t total = 0;
    for (const Decoded& decoded : opener.decode(captured.payload)) {
      total += decoded.size;
      if (!decoded.opened && decoded.problem.empty()) std::abort();
    }
    if (total != captured.payload.size()) std::abort();
  });
  ConstBytes input(data, size);
  const auto source = [&](Bytes buffer) {
    const size_t count = std::min<size_t>({input.size(), buffer.size(), 333});
    std::copy_n(input.begin(), count, buffer.begin());
    input = input.subspan(count);
    return count;
  };
  try {
    read_capture(source, [&](const Frame& frame) { finder.add(frame); });
  } catch (const Error& error) {
    if (*error.what() == '\0') std::abort();
  }
  finder.finish();
  return 0;
}
