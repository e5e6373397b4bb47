suites += {'loadgen': {'sources': files('loadgen_test.cc'), 'dependencies': [loadgen, test_support, simdjson]}}
