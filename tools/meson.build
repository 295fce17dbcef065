tools_libraries = [fs_dep, dependency('jansson')]
tools_sources = files(
  'command.c',
  'contacts.c',
  'daemon.c',
  'home.c',
  'link_token.c',
  'local_contents.c',
  'local_network.c',
  'local_ports.c',
  'lock.c',
  'membership.c',
  'mount_host.c',
  'mount_point.c',
  'mount_words.c',
  'output.c',
  'place.c',
  'quoting.c',
  'saved_text.c',
  'suggestion.c',
  'supervisor.c',
  'supervisor_start.c',
  'sweep_command.c',
  'text.c',
  'token.c',
  'token_io.c',
  'user.c',
  'walk.c',
  'workspace.c',
)
subdir('facl')
subdir('health')
subdir('named')
subdir('network')
subdir('people')
tools_dep = declare_dependency(
  link_with: static_library('tools', tools_sources, dependencies: tools_libraries),
  dependencies: tools_libraries)

command_sources = files(
  'commands/cat.c',
  'commands/contact.c',
  'commands/dht.c',
  'commands/dispatch.c',
  'commands/fsck.c',
  'commands/getfacl.c',
  'commands/group.c',
  'commands/id.c',
  'commands/link.c',
  'commands/mount.c',
  'commands/net.c',
  'commands/peer.c',
  'commands/rekey.c',
  'commands/setfacl.c',
  'commands/share.c',
  'commands/status.c',
  'commands/sync.c',
  'commands/table.c',
)
commands_dep = declare_dependency(
  link_with: static_library('commands', command_sources, dependencies: tools_dep),
  dependencies: tools_dep)

krac_sources = files('install/mount_helper.c', 'main.c')
