loopback_dep = declare_dependency(
  link_with: static_library('loopback', 'loopback.c', dependencies: [dht_dep, cmocka]),
  dependencies: dht_dep)
entries_dep = declare_dependency(
  link_with: static_library('entries', 'entries.c', dependencies: [acl_dep, cmocka]),
  dependencies: acl_dep)
chance_dep = declare_dependency(
  link_with: static_library('chance', 'chance.c', '../sim/dice.c', dependencies: acl_dep),
  dependencies: acl_dep)
bench_link_args = []
foreach name : ['block_cache_load', 'clock_now_ms', 'condition_wait_ms',
    'session_download_window', 'session_run', 'session_submit', 'session_upload_window']
  bench_link_args += '-Wl,--wrap=' + name
endforeach
bench_dep = declare_dependency(
  link_whole: static_library('bench', 'bench.c', 'shelf.c', dependencies: fs_dep),
  link_args: bench_link_args,
  dependencies: [chance_dep, fs_dep])

# Each test_NAME.c is one cmocka program, linked against the layer that it tests.
unit_tests = {
  'acl': entries_dep,
  'address': dht_dep,
  'codec': acl_dep,
  'crypto': entries_dep,
  'directory': bench_dep,
  'disk': dht_dep,
  'editor': bench_dep,
  'hostile_admin': entries_dep,
  'hostile_directory': bench_dep,
  'lookup': declare_dependency(link_args: '-Wl,--wrap=getaddrinfo', dependencies: loopback_dep),
  'peer': loopback_dep,
  'placement': dht_dep,
  'policy': entries_dep,
  'pool': loopback_dep,
  'record': entries_dep,
  'replica': [entries_dep, dht_dep],
  'roster': dht_dep,
  'server': loopback_dep,
  'set': entries_dep,
  'store': dht_dep,
  'text': tools_dep,
  'token': tools_dep,
  'traffic': dht_dep,
  'tree': bench_dep,
  'value': bench_dep,
}
foreach name, layer : unit_tests
  test(name, executable('test_' + name, 'test_' + name + '.c', dependencies: [layer, cmocka]),
    suite: 'unit', timeout: 300)
endforeach

subdir('health')
subdir('named')
subdir('network')
