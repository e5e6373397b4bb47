executable('vector-check', 'vector_check.cc', dependencies: [test_support, simdjson],
           override_options: ['optimization=1'], build_by_default: not get_option('tests').disabled())
