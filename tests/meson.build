cmocka = dependency('cmocka', required: get_option('tests'))
if cmocka.found()
  subdir('hostile')
  subdir('sim')
  subdir('system')
  subdir('unit')
  subdir('named')
  subdir('fuzz')
endif

test('model', find_program('model/check'), suite: 'model', timeout: 600, verbose: true)
