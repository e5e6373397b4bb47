crypto_sources = files('cipher.cc', 'keys.cc', 'known_answer.cc', 'libsodium.cc')
crypto_dependencies = [core_base, sodium]

crypto = declare_dependency(
  link_with: static_library('axle-crypto', crypto_sources, dependencies: crypto_dependencies),
  dependencies: crypto_dependencies,
)
