tools_sources += files('authority.c', 'change.c', 'edits.c', 'join.c', 'survey.c', 'waiting.c')
