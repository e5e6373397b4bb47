suites += {'dataplane': {'sources': files('frame_test.cc', 'holding_test.cc'), 'dependencies': [framing]}}
