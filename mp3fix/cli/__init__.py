"""The command line."""

import gc
import os
import signal
import sys

_INTERRUPTED = 130
_PIPE_CLOSED = 141


def main() -> None:
    try:
        status = _run()
    except KeyboardInterrupt:
        print("\nmp3fix: interrupted", file=sys.stderr)
        status = _INTERRUPTED
    except BrokenPipeError:
        status = _PIPE_CLOSED
        _discard_output()
    except OSError as error:
        print(f"mp3fix: {error.strerror or error}", file=sys.stderr)
        status = 2
        _discard_output()
    sys.exit(status)


def _discard_output() -> None:
    """Otherwise the interpreter fails once more, noisily, when it flushes standard output at exit."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _run() -> int:
    # Unwinding the stack removes temporary files and stops workers.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    # Freeing one large block tells glibc to keep its heap, and not to map fresh pages for every cover.
    bytes(16 << 20)
    # Imports make no garbage. Once frozen, their objects are never visited, nor copied by a fork.
    gc.disable()
    from mp3fix.cli.quick import quick_validate

    gc.freeze()
    gc.enable()
    status = quick_validate(sys.argv[1:])
    if status is not None:
        sys.stdout.flush()
        sys.stderr.flush()
        # Nothing is left to clean up, and taking the interpreter apart would add a tenth to a short run.
        os._exit(status)
    from mp3fix.cli.app import run_app

    status = run_app()
    sys.stdout.flush()
    return status
