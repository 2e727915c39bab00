"""Fills a file's gaps and damaged frames from other copies of it."""
