"""One file through one command: repair or sanitize, inspect, split, undo."""
