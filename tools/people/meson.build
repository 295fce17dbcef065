tools_sources += files(
  'book.c',
  'contact_edits.c',
  'contact_sync.c',
  'contact_watch.c',
  'fingerprint.c',
  'identity_file.c',
  'move.c',
  'move_people.c',
  'move_tree.c',
  'passphrase.c',
)
