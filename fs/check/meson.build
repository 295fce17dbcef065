fs_sources += files('blocks.c', 'check.c', 'diagnosis.c', 'replicas.c', 'salvage.c')
