tests_include = include_directories('.')

subdir('unit')
if get_option('fuzz')
  subdir('fuzz')
endif
