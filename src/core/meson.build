core_base = declare_dependency(
  link_with: static_library('axle-base', 'address.cc', 'text.cc', include_directories: src_include, dependencies: fmt),
  include_directories: src_include,
  dependencies: fmt,
)

subdir('crypto')
