# The system tests look for these programs beside their build of krac.
executable('liar', 'liar.c', dependencies: dht_dep)
# With this file's symbols at hand, the linker never takes overlay.c from the library.
executable('krac-without-discovery', krac_sources, '../../dht/discovery/overlay_absent.c',
  dependencies: commands_dep)
