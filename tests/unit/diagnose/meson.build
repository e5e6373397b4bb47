suites += {'diagnose': {'sources': files('diagnose_test.cc'), 'dependencies': [diagnose]}}
