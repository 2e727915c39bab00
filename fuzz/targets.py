"""All targets, by name."""

from fuzz import INTAKE, PARSERS, WHOLE_FILE, intake, parsers, promises, truth

TARGETS = {name: getattr(intake if name in INTAKE else parsers, name) for name in PARSERS}
TARGETS |= {name: getattr(promises, name) for name in WHOLE_FILE} | {"truth": truth.truth}
