"""How a dataclass that holds arrays prints: its fields, with each large array in a few words."""

import dataclasses
import math
from typing import Any

import numpy as np

MOST_SHOWN = 12  # values of an array, or items of a list


def brief_repr(instance: Any) -> str:
    """A `__repr__` for a dataclass. Fields that are None are left out."""
    values = {field.name: getattr(instance, field.name) for field in dataclasses.fields(instance) if field.repr}
    parts = [f"{name}={_brief(value)}" for name, value in values.items() if value is not None]
    return f"{type(instance).__name__}({', '.join(parts)})"


def _brief(value: Any) -> str:
    if type(value) in (list, tuple):
        items = [_brief(item) for item in value[:MOST_SHOWN]]
        if len(value) > MOST_SHOWN:
            items.append(f"and {len(value) - MOST_SHOWN:,} more")
        listed = ", ".join(items)
        return f"[{listed}]" if isinstance(value, list) else f"({listed})"
    is_array = hasattr(value, "dtype") and hasattr(value, "shape")
    if not is_array or math.prod(value.shape) <= MOST_SHOWN:
        return repr(value)
    size = " × ".join(f"{length:,}" for length in value.shape)
    # An array of JAX may be traced, or still being computed on a device.
    is_at_hand = isinstance(value, np.ndarray) and value.dtype.kind == "f" and np.isfinite(value).any()
    extent = f", {np.nanmin(value):.7g} to {np.nanmax(value):.7g}" if is_at_hand else ""
    return f"<{size} values{extent}>"
