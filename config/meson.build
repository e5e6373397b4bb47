units = 'lib/systemd/system'
configure_file(input: 'systemd/axle.service.in', output: 'axle.service', install_dir: units,
               configuration: {'bindir': get_option('prefix') / get_option('bindir')})
install_data('axle.schema.json', install_dir: get_option('datadir') / 'axle')
install_subdir('monitoring', install_dir: get_option('datadir') / 'axle')
install_data('hub.json', 'spoke-a.json', 'spoke-b.json', install_dir: documents / 'examples')
install_data('filters.rules', install_dir: documents / 'examples')
foreach example : ['ipv6', 'layer2', 'two-hubs']
  install_subdir(example, install_dir: documents / 'examples')
endforeach
if dpdk.found()
  install_data('systemd/axle-cleanup.service', install_dir: units)
  install_data('systemd/dpdk.conf', install_dir: units / 'axle.service.d')
  install_data('hub-dpdk.json', 'hub-dual-stack.json', install_dir: documents / 'examples')
endif
