"""Accidents that befall a file's bytes on their way, whatever its format. One module finds each kind."""
