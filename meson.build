project('kracfs', 'c',
  version: '0.1.0',
  meson_version: '>= 1.0',
  default_options: ['c_std=c11', 'warning_level=2', 'buildtype=debugoptimized'])

cc = meson.get_compiler('c')
add_project_arguments(
  '-D_GNU_SOURCE',
  '-D_FILE_OFFSET_BITS=64',
  '-DHASH_NONFATAL_OOM=1',
  '-DKRAC_VERSION="@0@"'.format(meson.project_version()),
  cc.get_supported_arguments(
    '-Wconversion',
    '-Wformat=2',
    '-Wmissing-prototypes',
    '-Wpointer-arith',
    '-Wshadow',
    '-Wstrict-prototypes',
    '-Wundef',
    '-Wvla',
    '-Wwrite-strings',
    '-fstack-protector-strong'),
  language: 'c')

# Lazy binding saves the vector registers, and any key in them, deep in the stack.
add_project_link_arguments(cc.get_supported_link_arguments('-Wl,-z,now'), language: 'c')

if get_option('fuzz')
  assert(cc.get_id() == 'clang' and get_option('b_sanitize') == 'address,undefined',
    'fuzzing takes CC=clang and -Db_sanitize=address,undefined; use tests/fuzz/run')
  add_project_arguments('-fsanitize-coverage=inline-8bit-counters,pc-table,trace-cmp',
    '-fno-builtin', '-fno-sanitize-recover=all', language: 'c')
endif

cc.has_header('uthash.h', required: true)
root_include = include_directories('.')

subdir('acl')
subdir('dht')
subdir('fs')
subdir('tools')
# Declared here, so that it lands at the top of the build directory.
krac = executable('krac', krac_sources, dependencies: commands_dep, install: true)
subdir('tools/library')
subdir('tools/install')
subdir('tests')
