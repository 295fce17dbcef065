dht_sources += files(
  'inquiry.c',
  'ledger.c',
  'member.c',
  'merge.c',
  'messages.c',
  'pass.c',
  'pull.c',
  'scrub.c',
  'serve.c',
  'source.c',
  'tenure.c',
)
