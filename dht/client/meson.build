dht_sources += files(
  'calls.c',
  'claim.c',
  'client.c',
  'commit.c',
  'contest.c',
  'entry.c',
  'errands.c',
  'fetch.c',
  'phase.c',
  'proposer.c',
  'reader.c',
  'set_driver.c',
)
