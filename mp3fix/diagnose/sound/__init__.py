"""Judges Layer III frames by their levels: cracks, and changes of volume."""
