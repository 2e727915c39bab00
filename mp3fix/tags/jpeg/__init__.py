"""Follows the tables and codes of a JPEG picture, without working out a pixel."""
