"""Finds the Python in which to start a worker. Inside uWSGI or mod_wsgi, sys.executable is the server itself."""

import os
import sys
import sysconfig


def interpreter() -> str | None:
    """It must be of this very version, since the worker imports the same compiled modules."""
    if os.path.basename(sys.executable or "").lower().startswith("python"):
        return sys.executable
    version = f"{sys.version_info.major}.{sys.version_info.minor}"
    name = "python.exe" if os.name == "nt" else f"python{version}"
    # A virtual environment comes before the installation that it was made from.
    prefixes = (sys.prefix, sys.exec_prefix, sys.base_prefix, sys.base_exec_prefix)
    folders = [os.path.join(prefix, below) for prefix in prefixes for below in ("bin", "Scripts", "")]
    folders.append(sysconfig.get_config_var("BINDIR") or "")
    paths = (os.path.join(folder, name) for folder in folders if os.path.isabs(folder))
    return next((path for path in paths if os.path.isfile(path) and os.access(path, os.X_OK)), None)


def module_path() -> str:
    """For PYTHONPATH, so that the worker imports what this process does."""
    return os.pathsep.join(os.path.abspath(folder) for folder in sys.path if folder)
