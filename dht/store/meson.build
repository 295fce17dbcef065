dht_sources += files(
  'catalog.c',
  'database.c',
  'disk_store.c',
  'methods.c',
  'segments.c',
  'space.c',
)
