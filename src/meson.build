src_include = include_directories('.')

subdir('core')
subdir('control')
