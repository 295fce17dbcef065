# Only its header: the library is loaded when a network uses discovery. Linking it would add its
# two dozen libraries to the start of every command.
opendht = dependency('opendht-c', version: ['>= 2.4', '< 3'], required: get_option('discovery'))
if opendht.found()
  dht_libraries += opendht.partial_dependency(compile_args: true)
endif
dht_sources += files(
  'announcement.c',
  'announcer.c',
  'finder.c',
  opendht.found() ? 'overlay.c' : 'overlay_absent.c',
  'rendezvous.c',
  'whereabouts.c',
)
