# Only its header: the library is loaded when a peer is asked for metrics.
dht_libraries += [dependency('dl'),
  dependency('libmicrohttpd', version: '>= 0.9.71').partial_dependency(compile_args: true)]
dht_sources += files('census.c', 'endpoint.c', 'metrics.c', 'outage.c', 'probe.c',
  'shared_library.c', 'witness.c')
