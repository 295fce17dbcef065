council_dep = declare_dependency(
  link_whole: static_library('council', 'council.c', '../../named/fixed_primes.c',
    '../../sim/memory_store.c', '../../sim/report.c', '../../sim/timeline.c',
    dependencies: dht_dep),
  link_args: '-Wl,--wrap=BN_generate_prime_ex',
  dependencies: [dht_dep, chance_dep])

foreach name, layer : {'authenticators': [acl_dep], 'entries': [council_dep]}
  test('named-' + name,
    executable('test_named_' + name, 'test_' + name + '.c', dependencies: [layer, cmocka]),
    suite: 'unit', timeout: 300)
endforeach
