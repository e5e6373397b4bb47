tun = declare_dependency(
  link_with: static_library('axle-tun', 'socket_worker.cc', 'tun_device.cc', 'udp_sender.cc', 'udp_sockets.cc',
                            dependencies: [core, os]),
  dependencies: [core, os],
)
