"""Turns whatever went wrong in the work on one input into a report, so that one bad file never stops a batch."""

from mp3fix.model.report import Report
from mp3fix.rules.findings import failure
from mp3fix.storage.names import Input, describe_error

# A file with one of these was not judged, which the exit status tells apart from a file that failed.
NOT_JUDGED = ("file.unreadable", "file.unwritable", "file.internal-error")


def failed_report(item: Input, error: BaseException) -> Report:
    if isinstance(error, OSError):
        from mp3fix.io.atomic import TEMPORARY_PREFIX, is_of_output

        other = error.filename2 or error.filename
        is_named = (
            isinstance(other, str) and other not in (item.path, item.copy) and TEMPORARY_PREFIX not in other
        )
        code = "file.unwritable" if item.is_output_error or is_of_output(error) else "file.unreadable"
        finding = failure(code, describe_error(error) + (f": {other}" if is_named else ""))
    elif isinstance(error, MemoryError):
        finding = failure("limit.memory", "the work on this file ran out of memory")
    else:
        finding = failure("file.internal-error", f"{type(error).__name__}: {error}")
    return Report(item.shown, False, None, (finding,), ())
