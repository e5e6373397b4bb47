cli_sources = files('client.cc', 'main.cc')

# It needs no DPDK, so it is fuzzed in every build.
tcp_table = declare_dependency(
  link_with: static_library('axle-tcp-table', 'nic_tcp_table.cc', dependencies: core_base, build_by_default: false),
  dependencies: core_base,
)

nic_commands = [dpdk_switch]
if dpdk.found()
  cli_sources += files('nic.cc', 'nic_binding.cc', 'nic_use.cc', '../control/device_settings.cc')
  nic_commands += [netlink, tcp_table]
endif
commands = declare_dependency(dependencies: [commands, nic_commands])
