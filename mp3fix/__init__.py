"""Validates and losslessly repairs MPEG audio files. The names in __all__ are the public interface."""

from importlib import import_module
from typing import TYPE_CHECKING

from mp3fix.version import VERSION

if TYPE_CHECKING:
    from mp3fix.api import drop_backups, inspect, repair, sanitize, split, undo, validate
    from mp3fix.catalogue.library import duplicates, restore, scan
    from mp3fix.gating.record import GateRecord
    from mp3fix.gating.run import GateSummary, gate
    from mp3fix.isolated import Isolated
    from mp3fix.model.inspection import Chapter, Gapless, Inspection, Picture, Stream, Tag, VbrHeader
    from mp3fix.model.library import Duplicates, ScanRecord, ScanSummary
    from mp3fix.model.limits import Limits
    from mp3fix.model.report import Audio, Finding, Report, Span
    from mp3fix.model.result import Action, Part, Result, SplitResult
    from mp3fix.rules.policy import Policy
    from mp3fix.storage.policy_file import load_policy

__version__ = VERSION
__all__ = [
    "Action",
    "Audio",
    "Chapter",
    "Duplicates",
    "Finding",
    "Gapless",
    "GateRecord",
    "GateSummary",
    "Inspection",
    "Isolated",
    "Limits",
    "Part",
    "Picture",
    "Policy",
    "Report",
    "Result",
    "ScanRecord",
    "ScanSummary",
    "Span",
    "SplitResult",
    "Stream",
    "Tag",
    "VbrHeader",
    "drop_backups",
    "duplicates",
    "gate",
    "inspect",
    "load_policy",
    "repair",
    "restore",
    "sanitize",
    "scan",
    "split",
    "undo",
    "validate",
]

# Imported on first use: validating one file should not wait for the gate.
_HOMES = {
    **dict.fromkeys(("validate", "repair", "sanitize", "split", "inspect", "undo", "drop_backups"), "api"),
    **dict.fromkeys(
        ("Chapter", "Gapless", "Inspection", "Picture", "Stream", "Tag", "VbrHeader"), "model.inspection"
    ),
    **dict.fromkeys(("Audio", "Finding", "Report", "Span"), "model.report"),
    **dict.fromkeys(("Action", "Part", "Result", "SplitResult"), "model.result"),
    **dict.fromkeys(("GateSummary", "gate"), "gating.run"),
    **dict.fromkeys(("scan", "restore", "duplicates"), "catalogue.library"),
    **dict.fromkeys(("Duplicates", "ScanRecord", "ScanSummary"), "model.library"),
    "GateRecord": "gating.record",
    "Isolated": "isolated",
    "Limits": "model.limits",
    "Policy": "rules.policy",
    "load_policy": "storage.policy_file",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'mp3fix' has no attribute {name!r}")
        globals()[name] = getattr(import_module(f"mp3fix.{_HOMES[name]}"), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
