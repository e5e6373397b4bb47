subdir('commands')
subdir('config')

control_sources = files(
  'control_server.cc', 'daemon.cc', 'device_settings.cc', 'engine.cc', 'event_loop.cc', 'host_resolver.cc',
  'kept_device.cc', 'policy.cc', 'port_status.cc', 'region_file.cc', 'state_folder.cc', 'status.cc',
)
control_dependencies = [commands, config, netlink, tun]
if dpdk.found()
  control_sources += files(
    'dpdk/dpdk_engine.cc', 'dpdk/engine_process.cc', 'dpdk/interface_claim.cc', 'dpdk/twin.cc',
    'dpdk/underlay.cc',
  )
endif

control = declare_dependency(
  link_with: static_library(
    'axle-control', control_sources,
    dependencies: [control_dependencies, dpdk_switch],
  ),
  dependencies: control_dependencies,
)
axled_sources = files('main.cc')
