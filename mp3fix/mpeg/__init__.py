"""MPEG audio: bytes to values and back. No I/O."""
