dht_libraries = [acl_dep, dependency('libuv', version: '>= 1.40'),
  dependency('libssl', version: '>= 3.0'), dependency('sqlite3', version: '>= 3.37')]
dht_sources = files(
  'acceptor.c',
  'block.c',
  'disk.c',
  'invite.c',
  'lineage.c',
  'log.c',
  'peer.c',
  'peer_address.c',
  'peer_directory.c',
  'peer_links.c',
  'peer_relay.c',
  'peer_staging.c',
  'peer_upkeep.c',
  'placement.c',
  'replica.c',
  'retention.c',
  'roster.c',
  'session.c',
  'session_links.c',
  'thread.c',
  'wire.c',
)
subdir('client')
subdir('discovery')
subdir('health')
subdir('named')
subdir('net')
subdir('repair')
subdir('store')
# Without this directory on the include path, where dht/limits.h would hide <limits.h>.
dht_dep = declare_dependency(
  link_with: static_library('dht', dht_sources,
    implicit_include_directories: false, dependencies: dht_libraries),
  dependencies: dht_libraries)
