"""JAX's threads do not survive a fork, so a child that called on them would wait forever."""

import os
import sys

_running = _orphaned = False


def _before_fork() -> None:
    global _running
    # No public function says this without starting JAX. A test holds it to what JAX does.
    bridge = sys.modules.get("jax._src.xla_bridge")
    _running = getattr(bridge, "backends_are_initialized", bool)()


def _in_child() -> None:
    global _orphaned
    _orphaned = _running


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_child=_in_child)


def refuse_if_forked() -> None:
    """Raise an error in a process that was forked from one in which JAX had started."""
    if _orphaned:
        raise RuntimeError(
            "this process was forked after JAX had started, and would hang. Spawn the workers "
            'instead: use multiprocessing.get_context("spawn"), which ProcessPoolExecutor takes as '
            "mp_context. For many series, circjax.fit_many needs no workers"
        )
