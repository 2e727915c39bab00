"""Sources of bytes, patched views of them, and atomic writes."""
