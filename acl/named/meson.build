acl_sources += files()
