"""Importing JAX makes half a million lasting objects, which Python would search for garbage."""

import gc
import importlib
import sys
from types import ModuleType

_FROZEN_BY_PYTHON = 1000  # 3.12 starts with a few hundred


def loaded(name: str) -> ModuleType:
    """Import a module a quarter of a second sooner, and leave the collector as it was."""
    if "jax" in sys.modules or not gc.isenabled() or gc.get_freeze_count() > _FROZEN_BY_PYTHON:
        return importlib.import_module(name)
    gc.disable()
    try:
        return importlib.import_module(name)
    finally:
        # This moves them to the oldest generation unsearched.
        gc.freeze()
        gc.unfreeze()
        gc.enable()
