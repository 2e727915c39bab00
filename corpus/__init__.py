"""Small test files, each made from a readable recipe and with its expected findings."""
