"""Readers of the files that users bring: device tables, statistics and settings."""
