google_benchmark = dependency('benchmark', required: get_option('benchmarks'), include_type: 'system')
if not google_benchmark.found()
  subdir_done()
endif

if dpdk.found()
  executable('flooder', 'flooder/flood.cc', 'flooder/junk.cc', 'flooder/main.cc', dependencies: loadgen)
endif

benchmarks = {
  'crypto': [crypto],
  'lpm': [test_support, dpdk, dpdk_switch],
  'machine': [os],
  'pipeline': [test_support],
}

foreach name, dependencies : benchmarks
  benchmark(name, executable(name + '-bench', name + '_bench.cc', dependencies: [dependencies, google_benchmark],
                             include_directories: tests_include), timeout: 600)
endforeach
