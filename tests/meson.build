cmocka = dependency('cmocka', required: get_option('tests'))
if cmocka.found()
  subdir('hostile')
  subdir('sim')
  subdir('system')
  subdir('unit')
  subdir('named')
  subdir('fuzz')
  # A build with OpenDHT would never compile it, nor let the linter know how.
  static_library('overlay_absent', '../dht/discovery/overlay_absent.c', dependencies: dht_dep)
endif

test('model', find_program('model/check'), suite: 'model', timeout: 600, verbose: true)
