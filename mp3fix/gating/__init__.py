"""The gate: its verdicts, the filing of their results, and its journal."""

# What the gate's isolated workers import.
TASK_MODULES = ("mp3fix.gating.judging", "mp3fix.gating.verdict", "mp3fix.workers.preload")
