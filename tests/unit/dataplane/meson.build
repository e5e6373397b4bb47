suites += {'dataplane': {'sources': files('frame_test.cc', 'holding_test.cc', 'udp_sender_test.cc'),
                         'dependencies': [framing, tun]}}
