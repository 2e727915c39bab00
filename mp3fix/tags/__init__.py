"""Tags: bytes to values and back. No I/O."""
