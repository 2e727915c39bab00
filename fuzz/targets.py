"""All targets, by name."""

from fuzz import CONVERSIONS, INTAKE, PARSERS, WHOLE_FILE, conversions, intake, parsers, promises, truth

_MODULES = (
    dict.fromkeys(PARSERS, parsers) | dict.fromkeys(INTAKE, intake) | dict.fromkeys(CONVERSIONS, conversions)
)
_MODULES |= dict.fromkeys(WHOLE_FILE, promises) | {"truth": truth}

TARGETS = {name: getattr(module, name) for name, module in _MODULES.items()}
