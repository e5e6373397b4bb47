cli_sources = files('client.cc', 'main.cc')
