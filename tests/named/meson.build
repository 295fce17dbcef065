# The system tests run this.
executable('library_checks', 'library_checks.c', include_directories: root_include,
  dependencies: [libkrac_dep, cmocka])
