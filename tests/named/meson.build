# The system tests run these.
executable('library_homes', 'library_homes.c', dependencies: libkrac_dep)
executable('library_checks', 'library_checks.c', include_directories: root_include,
  dependencies: [libkrac_dep, cmocka])
# And tests/bench/evaluation.py this.
executable('named-costs', 'costs.c', dependencies: tools_dep,
  link_args: ['-Wl,--wrap=client_receive', '-Wl,--wrap=phase_start', '-Wl,--wrap=pool_send'])

fixed_primes_dep = declare_dependency(
  link_whole: static_library('fixed_primes', 'fixed_primes.c', dependencies: acl_dep),
  link_args: '-Wl,--wrap=BN_generate_prime_ex')

named_sim_dep = declare_dependency(
  link_whole: [sim_main, static_library('named_sim',
    'coverage.c', 'liar.c', 'oracle.c', 'raid.c', 'rogue.c', 'workload.c', 'world.c',
    '../sim/dice.c', '../sim/memory_store.c', '../sim/model_crypto.c', '../sim/report.c',
    '../sim/timeline.c',
    dependencies: dht_dep)],
  link_args: sim_link_args + '-Wl,--wrap=tally_print',
  dependencies: [dht_dep, fixed_primes_dep])
named_sim = executable('named-sim', dependencies: named_sim_dep)
test('named-seeds', named_sim, args: ['--count', sanitized ? '300' : '600', '--coverage'],
  suite: 'sim', timeout: 600)
test('named-real-crypto', named_sim, args: ['--count', '20', '--real-crypto'],
  suite: 'sim', timeout: 600)

# As in tests/sim/: the product with one safeguard cut out, which the named check must notice.
named_mutants = {
  'binding': ['authorised', 'acl/named/zkp.c',
    'showing->commitment, showing->request, showing->verifier}', 'showing->commitment}'],
  'range': ['authorised', 'acl/named/zkp.c',
    '!in_range(response, showing->authenticator)', 'false'],
  'own-secret': ['authorised', 'acl/named/oth.c',
    'struct place place = {.holder = *holder};', 'struct place place = {0};'],
  'name-key': ['authorised', 'acl/named/name.c', 'hash_equal(&claimed, index)', 'true'],
  'signed-bid': ['authorised', 'dht/named/ticket.c',
    '"krac named bid", venue, motion,', '"krac named bid", venue, &(struct motion){0},'],
  'distinct-votes': ['authorised', 'dht/named/ticket.c', 'voted >> seat & 1', 'false'],
  'rules': ['authorised', 'acl/named/rules.c', 'if (!base->owned)', 'if (true)'],
  'new-key': ['secret', 'acl/named/change.c', '!someone_lost_the_key(draft, &before)', 'true'],
  'adoption': ['linearizable', 'dht/named/proposer.c',
    'pending && !motion_is_for(&run->motion, pending)', 'false'],
  'teaching': ['completes', 'dht/named/settle.c', 'run->have_base != run->answered', 'false'],
  'look-back': ['completes', 'dht/named/repair.c', 'best = look_back(hearing, best, &decided);', ''],
  'dissent': ['linearizable', 'dht/named/settle.c', '!is_threatened(run)', 'true'],
  'reservation': ['completes', 'dht/named/precedence.c', 'until_ms > now_ms', 'false'],
  'pace': ['completes', 'dht/named/precedence.c', 'pace->count >= FREE_ACCEPTS &&', 'false &&'],
  'majority': ['authorised', 'dht/named/repair.c', '> hearing->evidence->k', '>= hearing->evidence->k'],
}
named_hunts = []
foreach name, mutant : named_mutants
  source = custom_target(input: meson.project_source_root() / mutant[1],
    output: 'without-' + name + '.c',
    command: [mutate, '@INPUT@', '@OUTPUT@', mutant[2], mutant[3]])
  quick = name in ['binding', 'own-secret', 'name-key', 'new-key', 'adoption']
  program = executable('named-sim-without-' + name, source, c_args: '-w',
    dependencies: named_sim_dep, build_by_default: quick)
  hunt = ['--count', '20000', '--expect', mutant[0]]
  if quick
    test('named-without-' + name, program, args: hunt, suite: 'sim', timeout: 600)
  else
    named_hunts += run_target('named-without-' + name, command: [program, hunt])
  endif
endforeach
alias_target('named-mutants', named_hunts)
