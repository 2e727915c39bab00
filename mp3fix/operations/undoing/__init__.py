"""Finds the originals that a repair in place kept, and puts them back or deletes them."""
