executable('hostile_writer', 'hostile_writer.c', dependencies: tools_dep)
executable('thief', 'thief.c', dependencies: tools_dep)
