"""Validates and losslessly repairs MPEG audio files. The names in __all__ are the public interface."""

from importlib import import_module
from typing import TYPE_CHECKING

from mp3fix.api import repair, sanitize, validate
from mp3fix.limits import Limits
from mp3fix.rules.policy import Policy
from mp3fix.rules.report import Audio, Finding, Report, Span
from mp3fix.version import VERSION

if TYPE_CHECKING:
    from mp3fix.edits.result import Action, Result
    from mp3fix.pipeline.gate import GateSummary, gate
    from mp3fix.pipeline.isolated import Isolated
    from mp3fix.pipeline.policy_file import load_policy
    from mp3fix.pipeline.verdict import GateRecord

__version__ = VERSION
__all__ = [
    "Action",
    "Audio",
    "Finding",
    "GateRecord",
    "GateSummary",
    "Isolated",
    "Limits",
    "Policy",
    "Report",
    "Result",
    "Span",
    "gate",
    "load_policy",
    "repair",
    "sanitize",
    "validate",
]

# Imported on first use: validating one file should not wait for them.
_LAZY = {
    "Action": "edits.result",
    "Result": "edits.result",
    "GateRecord": "pipeline.verdict",
    "GateSummary": "pipeline.gate",
    "gate": "pipeline.gate",
    "Isolated": "pipeline.isolated",
    "load_policy": "pipeline.policy_file",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _LAZY:
            raise AttributeError(f"module 'mp3fix' has no attribute {name!r}")
        return getattr(import_module(f"mp3fix.{_LAZY[name]}"), name)
