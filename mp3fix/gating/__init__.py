"""The gate: its verdicts, the filing of their results, and its journal."""
