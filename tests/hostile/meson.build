executable('hostile_writer', 'hostile_writer.c', dependencies: tools_dep)
executable('thief', 'thief.c', dependencies: tools_dep)
executable('mover', 'mover.c', dependencies: tools_dep, link_args: '-Wl,--wrap=session_run_all')
