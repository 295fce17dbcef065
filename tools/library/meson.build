# Raise the first number only for a change that breaks programs built against krac.h.
libkrac = shared_library('krac', 'handle.c', 'operations.c', 'results.c', 'tokens.c',
  version: '1.0.0',
  gnu_symbol_visibility: 'hidden',
  link_args: '-Wl,--version-script=' + meson.current_source_dir() / 'libkrac.map',
  link_depends: 'libkrac.map',
  dependencies: tools_dep,
  install: true)
install_headers('krac.h')
# Named by flags, so that the libraries behind it stay out of the file.
import('pkgconfig').generate(
  name: 'krac',
  description: 'Named entries with k-resilient access control',
  libraries: ['-L${libdir}', '-lkrac'])

libkrac_dep = declare_dependency(link_with: libkrac, include_directories: '.')
executable('revocation_service', 'revocation_service.c', dependencies: libkrac_dep)
