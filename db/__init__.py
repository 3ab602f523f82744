"""Remember: the schema and its migrations, the journal, the log and queries on it."""
