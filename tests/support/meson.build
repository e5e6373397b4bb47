test_support = declare_dependency(
  link_with: static_library('test-support', 'reference_peer.cc', 'test_node.cc', dependencies: [core, os],
                            include_directories: tests_include, build_by_default: false),
  include_directories: tests_include,
  dependencies: [core, os],
)
