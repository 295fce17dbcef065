notary_dep = declare_dependency(
  link_with: static_library('notary', 'notary.c',
    '../sim/memory_store.c', '../sim/report.c', '../sim/timeline.c',
    dependencies: [entries_dep, dht_dep, cmocka]),
  dependencies: [entries_dep, dht_dep])

# Each fuzz_NAME.c is one target: its other sources, its libraries, and the calls that it takes over.
fuzz_targets = {
  'acl': [[], [entries_dep], ['cipher_open', 'cipher_open_into']],
  'directory': [['planting.c'], [bench_dep], []],
  'discovery': [[], [dht_dep], []],
  'formats': [[], [notary_dep], ['tls_read']],
  'named_holder': [[], [council_dep], []],
  'named_record': [[], [council_dep, tools_dep], []],
  'member': [[], [notary_dep, circle_dep], []],
  'people': [[], [tools_dep], []],
  'reply': [[], [notary_dep], []],
  'request': [[], [notary_dep], []],
  'text': [[], [tools_dep], ['access', 'home_read']],
  'tree': [['planting.c'], [bench_dep], []],
  'value': [[], [bench_dep, entries_dep],
    ['inode_lock', 'inode_lock_to_look', 'state_refresh', 'state_require', 'state_update']],
}

fuzz_library = static_library('fuzz', 'libfuzzer.c', 'target.c', dependencies: chance_dep)
fuzzers = []
foreach name, parts : fuzz_targets
  link_args = get_option('fuzz') ? ['-fsanitize=fuzzer'] : []
  foreach symbol : parts[2]
    link_args += '-Wl,--wrap=' + symbol
  endforeach
  program = executable('fuzz_' + name, 'fuzz_' + name + '.c', parts[0],
    get_option('fuzz') ? [] : 'check_seeds.c',
    link_whole: fuzz_library, link_args: link_args, dependencies: [parts[1], chance_dep, cmocka])
  fuzzers += program
  if not get_option('fuzz')
    test('seeds-' + name, program, suite: 'fuzz', timeout: 300)
  endif
endforeach
alias_target('fuzzers', fuzzers)
