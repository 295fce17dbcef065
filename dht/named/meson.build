dht_sources += files()
