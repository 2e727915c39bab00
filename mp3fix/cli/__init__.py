"""The command line."""

import gc
import io
import os
import sys

_INTERRUPTED = 130
_PIPE_CLOSED = 141


def main() -> None:
    try:
        status = _run()
        sys.stdout.flush()
    except KeyboardInterrupt:
        print("\nmp3fix: interrupted", file=sys.stderr)
        status = _INTERRUPTED
    except BrokenPipeError:
        status = _PIPE_CLOSED
        _discard_output()
    except (ValueError, OSError) as error:
        _complain(error)
        status = 2
        _discard_output()
    if "threading" in sys.modules or "tempfile" in sys.modules:
        sys.exit(status)
    sys.stderr.flush()
    # Nothing is left to clean up, and taking the interpreter apart would add a tenth to a short run.
    os._exit(status)


def _complain(error: ValueError | OSError) -> None:
    from mp3fix.model.issue import printable
    from mp3fix.storage.names import describe_error

    message = str(error)
    if isinstance(error, OSError):
        message = (f"{error.filename}: " if error.filename else "") + describe_error(error)
    print(f"mp3fix: {printable(message)}", file=sys.stderr)


def _discard_output() -> None:
    """Otherwise the interpreter fails once more, noisily, when it flushes standard output at exit."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _run() -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # Into a pipe, Windows would write its old code page, which lacks most of the letters in names and tags.
            stream.reconfigure(encoding="utf-8" if os.name == "nt" else None, errors="backslashreplace")
    # Freeing one large block tells glibc to keep its heap, and not to map fresh pages for every cover.
    bytes(16 << 20)
    # Imports make no garbage. Once frozen, their objects are never visited, nor copied by a fork.
    gc.disable()
    from mp3fix.cli import quick
    from mp3fix.cli.commands import COMMANDS
    from mp3fix.cli.declaration import keywords_for
    from mp3fix.io import interrupts

    gc.freeze()
    gc.enable()
    arguments = sys.argv[1:]
    command = COMMANDS.get(arguments[0]) if arguments else None
    values = quick.parse(command, arguments[1:]) if command else None
    if command is None or values is None:
        from mp3fix.cli import app

        command, values = app.parse(arguments)
    interrupts.defer(second_is_immediate=True)
    return command(**keywords_for(command, values))
