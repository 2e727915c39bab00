"""Results as text, JSON Lines and HTML."""
