circle_dep = declare_dependency(
  link_with: static_library('circle', 'circle.c', dependencies: [dht_dep, cmocka]),
  dependencies: dht_dep)
member_deps = [circle_dep, entries_dep, cmocka]
member_tests = static_library('member_tests', 'test_member.c', dependencies: member_deps)
test('member', executable('test_member', link_whole: member_tests, dependencies: member_deps),
  suite: 'unit', timeout: 300)

# Safeguards against schedules too rare for the simulator. Without each, the named test must fail.
member_mutants = {
  'kept-roster': ['dht/repair/member.c', 'io->keep(io->context, next)', 'STATUS_OK',
    'an_old_holder_never_*'],
  'hearsay': ['dht/acceptor.c', 'return !state->has_prepare &&', 'return', 'a_new_holder_takes_*'],
  'outwaiting': ['dht/repair/member.c', 'moment.now_ms + OPERATION_DEADLINE_MS', '0',
    'a_wiped_peer_*'],
  'stragglers': ['dht/repair/pass.c', 'give_up_stragglers(member, running);', '',
    'a_list_without_end_*'],
  'doubt': ['dht/repair/pull.c', '>= MINORITY_PATIENCE_MS', '== UINT64_MAX', 'a_tree_that_one_*'],
}
foreach name, mutant : member_mutants
  source = custom_target(input: meson.project_source_root() / mutant[0],
    output: 'without-' + name + '.c',
    command: [mutate, '@INPUT@', '@OUTPUT@', mutant[1], mutant[2]])
  test('member-without-' + name,
    executable('member-without-' + name, source, c_args: '-w', link_whole: member_tests,
      dependencies: member_deps),
    args: mutant[3], suite: 'unit', should_fail: true, timeout: 300,
    env: {'ASAN_OPTIONS': 'detect_leaks=0'}) # a failed assertion frees nothing
endforeach
