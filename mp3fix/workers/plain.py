"""Reports as lists, numbers and texts, which is all that may come from an isolated worker.

Reading one back checks every field. A report has no path here, so a worker cannot name one.
"""

from collections.abc import Callable, Sequence
from typing import Any, get_args

from mp3fix.model.report import Audio, Finding, Report, Span, SpanKind
from mp3fix.model.result import Action, Result
from mp3fix.rules.codes import SEVERITIES, severities
from mp3fix.workers.channel import WorkerFailed

Check = Callable[[Any], bool]

_LARGEST = 1 << 63
_SPAN_KINDS = get_args(SpanKind)


def _is_count(value: Any) -> bool:
    return type(value) is int and 0 <= value < _LARGEST


def _is_amount(value: Any) -> bool:
    """NaN fails the comparison too."""
    return type(value) in (int, float) and -_LARGEST < value < _LARGEST


def _is_time(value: Any) -> bool:
    return value is None or _is_amount(value)


def _is_flag(value: Any) -> bool:
    return type(value) is bool


def _is_text(value: Any) -> bool:
    return type(value) is str


def _is_code(value: Any) -> bool:
    return type(value) is str and value in severities()


def _is_list(value: Any) -> bool:
    return type(value) is list


def _is_list_or_none(value: Any) -> bool:
    return value is None or type(value) is list


_FINDING = (
    _is_code,
    SEVERITIES.__contains__,
    _is_count,
    _is_count,
    _is_time,
    _is_count,
    _is_flag,
    _is_text,
    _is_amount,
)
_ACTION = (_is_code, _is_count, _is_time, _is_count, _is_amount, _is_text)
_AUDIO = (
    ("1", "2", "2.5").__contains__,
    _is_count,
    _is_count,
    _is_count,
    _is_count,
    _is_amount,
    _is_amount,
    _is_flag,
)
_SPAN = (_SPAN_KINDS.__contains__, _is_count, _is_count)
_REPORT = (_is_flag, _is_list_or_none, _is_list, _is_list, _is_amount)
_RESULT = (_is_list, _is_flag, _is_list, _is_list, _is_list_or_none)


def checked(values: Any, checks: Sequence[Check]) -> list[Any]:
    if type(values) is not list or len(values) != len(checks):
        raise WorkerFailed("the worker's reply is not a report")
    for check, value in zip(checks, values, strict=True):
        if not check(value):
            raise WorkerFailed("the worker's reply has a value that no report has")
    return values


def _fields(record: Audio | Finding | Action | None) -> list[object] | None:
    return None if record is None else [*vars(record).values()]


def plain_report(report: Report) -> list[object]:
    return [
        report.ok,
        _fields(report.audio),
        [*map(_fields, report.findings)],
        report.spans,
        report.lost_seconds,
    ]


def plain_result(result: Result) -> list[object]:
    actions, remaining = [*map(_fields, result.actions)], [*map(_fields, result.remaining)]
    return [plain_report(result), result.changed, actions, remaining, _fields(result.output_audio)]


def _audio(values: Any) -> Audio | None:
    return None if values is None else Audio(*checked(values, _AUDIO))


def _findings(rows: list[Any]) -> tuple[Finding, ...]:
    return tuple([Finding(*checked(row, _FINDING)) for row in rows])


def _report_fields(values: Any) -> tuple[tuple[Any, ...], float]:
    ok, audio, findings, spans, lost_seconds = checked(values, _REPORT)
    checked_spans = tuple([Span(*checked(row, _SPAN)) for row in spans])
    return (None, ok, _audio(audio), _findings(findings), checked_spans), lost_seconds


def report_from(values: Any) -> Report:
    fields, lost_seconds = _report_fields(values)
    return Report(*fields, lost_seconds=lost_seconds)


def result_from(values: Any) -> Result:
    report, changed, actions, remaining, output_audio = checked(values, _RESULT)
    fields, lost_seconds = _report_fields(report)
    checked_actions = tuple([Action(*checked(row, _ACTION)) for row in actions])
    fields += (None, changed, checked_actions, _findings(remaining), _audio(output_audio))
    return Result(*fields, lost_seconds=lost_seconds)
