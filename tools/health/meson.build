tools_sources += files('figures.c', 'fsck_report.c', 'mounts.c', 'overview.c',
  'overview_text.c', 'paths.c')
