dht_sources += files(
  'holder.c',
  'job.c',
  'ledger.c',
  'message.c',
  'motion.c',
  'precedence.c',
  'proposer.c',
  'repair.c',
  'settle.c',
  'survey.c',
  'ticket.c',
  'venue.c',
)
