modelled_functions = [
  'EVP_Digest',
  'crypto_aead_xchacha20poly1305_ietf_decrypt',
  'crypto_aead_xchacha20poly1305_ietf_encrypt',
  'crypto_box_beforenm',
  'crypto_box_keypair',
  'crypto_generichash_final',
  'crypto_generichash_init',
  'crypto_generichash_update',
  'crypto_sign_detached',
  'crypto_sign_ed25519_pk_to_curve25519',
  'crypto_sign_ed25519_sk_to_curve25519',
  'crypto_sign_seed_keypair',
  'crypto_sign_verify_detached',
]
sim_link_args = []
foreach name : modelled_functions
  sim_link_args += '-Wl,--wrap=' + name
endforeach

sim_sources = files(
  'actor.c',
  'archive.c',
  'audit.c',
  'churn.c',
  'describe.c',
  'device.c',
  'dice.c',
  'faults.c',
  'forger.c',
  'handover.c',
  'history.c',
  'host.c',
  'liar.c',
  'link.c',
  'memory_store.c',
  'mended.c',
  'model_crypto.c',
  'named_entry.c',
  'peer_lies.c',
  'peering.c',
  'privacy.c',
  'progress.c',
  'raid.c',
  'report.c',
  'rights.c',
  'task.c',
  'timeline.c',
  'tree.c',
  'value.c',
  'workload.c',
  'world.c',
)
# Without this directory on the include path, where link.h would hide <link.h>.
sim_dep = declare_dependency(
  link_whole: static_library('sim', sim_sources,
    implicit_include_directories: false, dependencies: dht_dep),
  link_args: sim_link_args,
  dependencies: dht_dep)

sim_main = static_library('sim_main', 'main.c',
  implicit_include_directories: false, dependencies: dht_dep)
sim = executable('sim', link_whole: sim_main, dependencies: sim_dep)

executable('scale', 'scale.c', 'dice.c', implicit_include_directories: false, dependencies: dht_dep)

sanitized = get_option('b_sanitize') != 'none'
test('seeds', sim, args: ['--count', sanitized ? '2000' : '10000', '--coverage'],
  suite: 'sim', timeout: 600)
test('real-crypto', sim, args: ['--count', sanitized ? '100' : '300', '--real-crypto'],
  suite: 'sim', timeout: 600)
test('churn', sim, args: ['--churn', '--count', sanitized ? '100' : '600'],
  suite: 'sim', timeout: 600)
foreach name : ['fairness', 'liars', 'puts', 'revocation', 'upkeep']
  test(name, executable('test_' + name, 'test_' + name + '.c', 'scene.c',
      implicit_include_directories: false, dependencies: [sim_dep, cmocka]),
    suite: 'sim', timeout: 300)
endforeach

# Each mutant is the product with one safeguard cut out, which the named check must notice.
# Its object file takes the place of the library's.
mutants = {
  'signature': ['authorised', 'acl/proof.c',
    '!verify_digest(signing_key(proof, tier), &digest, &stamp->signature)', 'false'],
  'quorum': ['linearizable', 'dht/client/phase.c',
    'agreed >= slow_quorum(roster) && !awaited', 'agreed >= slow_quorum(roster)'],
  'promise': ['linearizable', 'dht/acceptor.c',
    'return tier_save(acceptor, prepare->tier, state, ROOM_ANY);', 'return STATUS_OK;'],
  'write-back': ['linearizable', 'dht/client/reader.c',
    'current &= found->reporters[tier];', ''],
  'restamp': ['authorised', 'acl/set.c',
    '!record_follows(records[tier], records[tier - 1])', 'false'],
  'vigil': ['linearizable', 'dht/client/reader.c',
    'operation->job->entry->is_hasty && keep_vigil(operation)', 'false'],
  'rotation': ['secret', 'acl/set.c',
    'set->rotate || set->shrank', 'set->rotate'],
  'fence': ['refusal', 'dht/client/proposer.c',
    'ballot_compare(&proposer->attempt.ballot, &ballot) > 0', 'false'],
  'retry': ['once', 'dht/client/proposer.c',
    'record_restamp(&proposer->proposal, &proposer->mandate, proposer->turn, head)',
    'record_propose(&proposer->proposal, &proposer->mandate, proposer->turn, head, ' +
    '&head->content, proposer->attempt.change)'],
  'references': ['durable', 'dht/retention.c',
    'TRY(count_children(retention, &id->index, &node, true, 0));', ''],
  'memory': ['monotonic', 'dht/client/reader.c',
    '(int64_t)(record->version - seen->version) <= 0', 'false'],
  'pseudonym': ['private', 'dht/client/proposer.c',
    'entry->writer = io->random(io->context);', 'entry->writer = 1;'],
  'tolerance': ['completes', 'dht/client/phase.c',
    'hopeless > roster->k', 'hopeless >= roster->k'],
  'deadline': ['deadline', 'dht/client/client.c',
    'calls.now_ms + OPERATION_DEADLINE_MS', 'calls.now_ms + 2 * OPERATION_DEADLINE_MS'],
  'healing': ['converges', 'dht/client/reader.c',
    'found->heard & ~current', '0'],
}
pulled = 'if (rows.rows[NAMED_TIER].size) {'
each_tier = 'for (unsigned t = 0; t < TIER_COUNT; t++) @0@; ' + pulled
churn_mutants = {
  'pull': ['handover', 'dht/repair/tenure.c',
    '(tie->held && tenure_carries_over(member))', 'tenure_carries_over(member)'],
  'recovery': ['handover', 'dht/repair/tenure.c',
    'generation < member->notes.complete_until',
    '(generation < member->notes.complete_until || !member->notes.complete_until)'],
  'pull-quorum': ['handover', 'dht/repair/inquiry.c', 'count >= n - inquiry_k(inquiry)', 'true'],
  'list-quorum': ['handover', 'dht/repair/pass.c',
    'heard_enough(member) ? pass->obstacle : STATUS_NO_QUORUM', 'STATUS_OK'],
  'pulled-accept': ['handover', 'dht/repair/merge.c',
    pulled, each_tier.format('record_drop(&account->tiers[t].accepted)')],
  'pulled-promise': ['handover', 'dht/repair/merge.c',
    pulled, each_tier.format('account->tiers[t].has_prepare = false')],
  'late-drop': ['handover', 'dht/repair/ledger.c',
    '!member->roster->moving && member->self < member->roster->peer_count', 'true'],
  'pulled-proof': ['completes', 'dht/repair/merge.c',
    'return proof_verify(proof, network, index);', 'return true;'],
  'named-votes': ['durable', 'dht/repair/merge.c', '.k = k,', '.k = 0,'],
  'summaries': ['repairs', 'dht/repair/ledger.c',
    'member->store->before_change = before_change;', ''],
  'scrub': ['durable', 'dht/repair/scrub.c',
    'status != STATUS_OK || !hash_equal(&hash, &id.hash)', 'false'],
}
mutate = find_program('mutate.py')
foreach name, mutant : mutants + churn_mutants
  source = custom_target(input: meson.project_source_root() / mutant[1],
    output: 'without-' + name + '.c',
    command: [mutate, '@INPUT@', '@OUTPUT@', mutant[2], mutant[3]])
  test('without-' + name,
    executable('sim-without-' + name, source, c_args: '-w', implicit_include_directories: false,
      link_whole: sim_main, dependencies: sim_dep),
    args: ['--count', '20000', '--expect', mutant[0]] + (name in churn_mutants ? ['--churn'] : []),
    suite: 'sim', timeout: 600)
endforeach
