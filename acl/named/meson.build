acl_sources += files(
  'access.c',
  'authenticator.c',
  'change.c',
  'grants.c',
  'handover.c',
  'name.c',
  'oth.c',
  'pk.c',
  'record.c',
  'rules.c',
  'value.c',
  'zkp.c',
)
