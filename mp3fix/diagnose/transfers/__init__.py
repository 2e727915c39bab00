"""Accidents that befall a file's bytes on their way, whatever its format. One function finds each kind."""
