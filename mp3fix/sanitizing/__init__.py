"""The rebuild from an allowlist."""
