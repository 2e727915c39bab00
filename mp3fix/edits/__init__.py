"""Plans edits, verifies their result and writes it atomically."""
