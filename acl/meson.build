acl_libraries = [dependency('libsodium'), dependency('libcrypto'), dependency('threads')]
acl_sources = files(
  'acl.c',
  'audience.c',
  'boxes.c',
  'charter.c',
  'codec.c',
  'crypto.c',
  'epochs.c',
  'identity.c',
  'inherit.c',
  'policy.c',
  'policy_codec.c',
  'proof.c',
  'record.c',
  'set.c',
  'signers.c',
  'status.c',
)
subdir('named')
acl_dep = declare_dependency(
  link_with: static_library('acl', acl_sources,
    include_directories: root_include, dependencies: acl_libraries),
  include_directories: root_include,
  dependencies: acl_libraries)
