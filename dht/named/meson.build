dht_sources += files('pending.c', 'repair.c', 'venue.c')
