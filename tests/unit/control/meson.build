suites += {
  'control': {
    'sources': files('language_test.cc', 'manual_test.cc', 'server_test.cc', 'state_test.cc', 'status_test.cc'),
    'dependencies': [control, simdjson],
  },
}
