"""The sections of a config that the products' keys make, or join."""

from typing import Any

from pydantic import create_model

from dasknu.config import sections
from dasknu.parsing.keys import ProductKeys, Section
from dasknu.registry import defined_in

PRODUCT_KEYS = list(defined_in("keys", ProductKeys).values())


def _joined(name: str, parts: list[type[Section]]) -> type[Section]:
    """One section with the keys of all `parts`, in their order, and the first one's docstring."""
    if len(parts) == 1:
        return parts[0]
    bases, title = tuple(reversed(parts)), name.title()
    model = create_model(title, __base__=bases, __doc__=parts[0].__doc__, __module__=__name__)
    globals()[title] = model  # Pickle finds a class by its name.
    return model


def _sections() -> dict[str, Any]:
    parts: dict[str, list[type[Section]]] = {}
    for keys in PRODUCT_KEYS:
        parts.setdefault(keys.section, []).append(keys)
    parts["output"] = [sections.Output, *parts.pop("output", [])]
    return {name: _joined(name, each) for name, each in parts.items()}


PRODUCT_SECTIONS = _sections()
"""By name. The last is `output`."""
