"""Finding inputs, and reading and writing whole files by path or URL."""
