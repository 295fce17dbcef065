dht_sources += files(
  'address.c',
  'batch.c',
  'channel.c',
  'dial.c',
  'listener.c',
  'lookup.c',
  'pool.c',
  'server.c',
  'tls.c',
)
