"""Readers of requests and places from files, and writers of requests to files."""
