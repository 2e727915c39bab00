"""Turns what the user gave into inputs: folders, lists, playlists and archives."""
