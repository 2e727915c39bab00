"""Worker processes, and running work on them or on any executor."""
