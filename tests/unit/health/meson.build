health_tests = {'announcement': dht_dep, 'witness': [entries_dep, dht_dep]}
if opendht.found()
  health_tests += {'finder': dht_dep}
endif
foreach name, layer : health_tests
  test(name, executable('test_' + name, 'test_' + name + '.c', dependencies: [layer, cmocka]),
    suite: 'unit', timeout: 300)
endforeach
