"""Reads a source in windows and records what is where. Judges nothing."""
