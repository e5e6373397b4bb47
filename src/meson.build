src_include = include_directories('.')

subdir('core')
subdir('os')
subdir('tun')
subdir('dataplane')
subdir('control')
subdir('cli')
subdir('loadgen')
