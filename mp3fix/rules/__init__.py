"""The list of codes with their rules, and the findings that a scanned file earns under them."""
