// Both programs in one static file, so that they share one copy of the libraries. Its name says which runs.
#include <nss.h>

#include <cerrno>
#include <cstdio>
#include <cstdlib>
#include <exception>
#include <string_view>

#include "cli/main.h"
#include "control/main.h"

// sodium_init() tunes each of libsodium's primitives, and so would link these unused ones in. Once one is
// used, the library's own function wins over the weak one.
// NOLINTBEGIN(bugprone-reserved-identifier,readability-identifier-naming)
extern "C" {
[[gnu::weak]] int _crypto_pwhash_argon2_pick_best_implementation() {
  return 0;
}
[[gnu::weak]] int _crypto_scalarmult_curve25519_pick_best_implementation() {
  return 0;
}
[[gnu::weak]] int _crypto_stream_salsa20_pick_best_implementation() {
  return 0;
}
}
// NOLINTEND(bugprone-reserved-identifier,readability-identifier-naming)

// libstdc++'s own would link its demangler in.
void __gnu_cxx::__verbose_terminate_handler() {
  std::fputs("axle: internal error\n", stderr);
  std::abort();
}

int main(int argc, char** argv) {
  const std::string_view name = program_invocation_short_name;
  if (name == "axle" || name == "subnetra") return axle::cli_main(argc, argv);

  // These two are built in. Any other source in the host's nsswitch.conf is a shared library for the host's
  // own C library, which need not match ours.
  __nss_configure_lookup("hosts", "files dns");
  return axle::daemon_main(argc, argv);
}
