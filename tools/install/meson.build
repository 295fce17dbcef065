# All that is installed beside the program and the library.
prefix = get_option('prefix')
program = prefix / get_option('bindir') / 'krac'
docdir = get_option('datadir') / 'doc/kracfs'

# mount(8) looks in /sbin alone, so a local install has to reach outside its prefix.
foreach name : ['mount.kracfs', 'mount.fuse.kracfs']
  install_symlink(name, pointing_to: program,
    install_dir: prefix == '/usr/local' ? '/sbin' : get_option('sbindir'))
endforeach

configure_file(input: 'krac-peer.service.in', output: 'krac-peer.service',
  configuration: {'KRAC': program}, install_dir: 'lib/systemd/system')
install_data('sysusers.conf', rename: 'kracfs.conf', install_dir: 'lib/sysusers.d')
install_subdir(meson.project_source_root() / 'docs', install_dir: docdir,
  exclude_directories: 'man')
install_data(meson.project_source_root() / 'README.md', install_dir: docdir)
meson.add_install_script('after-install')

commands = custom_target(output: 'commands.json', capture: true,
  command: executable('describe', 'describe.c', dependencies: commands_dep))
custom_target(output: 'krac', input: [commands, 'completion.bash'], capture: true,
  command: [find_program('completion.py'), '@INPUT@'],
  install: true, install_dir: get_option('datadir') / 'bash-completion/completions')

lowdown = find_program('lowdown', required: false)
if not lowdown.found()
  warning('there will be no man pages; install lowdown for them')
  subdir_done()
endif
foreach page : ['krac.1', 'kracfs.5', 'mount.kracfs.8']
  custom_target(output: page, depfile: page + '.d',
    input: [meson.project_source_root() / 'docs/man' / page + '.md', commands],
    command: [find_program('manual.py'), '--lowdown', lowdown, '--version', meson.project_version(),
      '--docdir', prefix / docdir / 'docs', '@INPUT@', '@OUTPUT@', '@DEPFILE@'],
    install: true, install_dir: get_option('mandir') / 'man' + page.split('.')[-1])
endforeach
install_data('mount.fuse.kracfs.8', install_dir: get_option('mandir') / 'man8')
