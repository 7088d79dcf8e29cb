"""Tables and queries, for Postgres and SQLite."""
