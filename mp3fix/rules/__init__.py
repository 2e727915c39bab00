"""The catalogue of rules, and the findings that a scanned file earns under them."""
