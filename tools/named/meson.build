tools_sources += files('acl_report.c', 'entries.c', 'grant_list.c', 'out_of_band.c')
