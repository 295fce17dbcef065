tools_sources += files(
  'acl_apply.c',
  'acl_change.c',
  'acl_dump.c',
  'acl_lines.c',
  'acl_names.c',
  'acl_restore.c',
  'acl_spec.c',
  'acl_text.c',
  'operands.c',
)
