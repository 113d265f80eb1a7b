"""Libraries that come with an extra."""

from importlib import import_module
from importlib.util import find_spec
from types import ModuleType


def require(module: str, extra: str) -> ModuleType:
    if find_spec(module) is None:
        raise ModuleNotFoundError(
            f"{module} is not installed. Run: pip install {module} (the package's "
            f"{extra!r} extra).",
            name=module,
        )
    return import_module(module)
