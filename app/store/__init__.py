"""The tables and the queries, for Postgres and SQLite."""
