"""All targets, by name."""

from fuzz import PARSERS, WHOLE_FILE, parsers, promises, truth

TARGETS = {name: getattr(parsers, name) for name in PARSERS}
TARGETS |= {name: getattr(promises, name) for name in WHOLE_FILE} | {"truth": truth.truth}
