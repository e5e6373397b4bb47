project(
  'axle', 'cpp',
  version: '0.1.0',
  license: 'MIT',
  meson_version: '>=1.0.0',
  default_options: ['cpp_std=c++20', 'buildtype=release', 'warning_level=2', 'b_pie=true'],
)

cpp = meson.get_compiler('cpp')
is_x86_64 = host_machine.cpu_family() == 'x86_64'

add_project_arguments('-Wconversion', '-Wno-sign-conversion', '-Wshadow', '-fstack-protector-strong', language: 'cpp')
add_project_link_arguments('-Wl,-z,relro,-z,now', language: 'cpp')
if get_option('optimization') not in ['0', 'plain'] and get_option('b_sanitize') == 'none'
  add_project_arguments('-U_FORTIFY_SOURCE', '-D_FORTIFY_SOURCE=2', language: 'cpp')
endif
if get_option('fuzz')
  add_project_arguments('-fsanitize=fuzzer-no-link', language: 'cpp')
endif

fmt = dependency('fmt', include_type: 'system')
mnl = dependency('libmnl', include_type: 'system')
simdjson = dependency('simdjson', include_type: 'system')
sodium = dependency('libsodium', include_type: 'system')
threads = dependency('threads')
dpdk = dependency('libdpdk', required: get_option('dpdk'), include_type: 'system')
ipsec_mb = cpp.find_library('IPSec_MB', has_headers: ['intel-ipsec-mb.h'],
                            required: get_option('dpdk').disable_auto_if(not is_x86_64))

subdir('src')
subdir('tests')
subdir('bench')
