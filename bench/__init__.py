"""Measurements against peers, in one run on one machine. `python -m bench --help` lists them."""
