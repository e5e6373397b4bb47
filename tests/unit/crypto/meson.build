suites += {'crypto': {'sources': files('cipher_test.cc'), 'dependencies': [crypto]}}
