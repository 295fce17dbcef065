# Only its header: the library is loaded when a network uses discovery. Linking it would add its
# two dozen libraries to the start of every command.
opendht = dependency('opendht-c', version: ['>= 2.4', '< 5'], required: get_option('discovery'))
if opendht.found()
  dht_libraries += opendht.partial_dependency(compile_args: true)
endif
summary('Discovery', opendht.found() ? 'with OpenDHT ' + opendht.version()
  : 'none, as OpenDHT is missing or disabled; every peer needs a fixed address')
dht_sources += files(
  'announcement.c',
  'announcer.c',
  'descriptors.c',
  'finder.c',
  opendht.found() ? 'overlay.c' : 'overlay_absent.c',
  'rendezvous.c',
  'whereabouts.c',
)
