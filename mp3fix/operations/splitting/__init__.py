"""Divides a joined file into the files that it was made of."""
