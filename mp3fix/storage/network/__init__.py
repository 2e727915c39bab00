"""Transfers over HTTP, and to and from the stores that fsspec reaches."""
