suites += {'config': {'sources': files('keys_test.cc', 'links_test.cc', 'file_test.cc', 'edit_test.cc', 'plan_test.cc'), 'dependencies': [config]}}
