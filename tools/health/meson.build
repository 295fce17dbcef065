tools_sources += files('figures.c', 'fsck_report.c', 'paths.c')
