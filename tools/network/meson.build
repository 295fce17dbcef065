tools_sources += files('authority.c', 'change.c', 'edits.c', 'survey.c', 'waiting.c')
