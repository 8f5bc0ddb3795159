"""Whatever a release offered is still there. Additions are free."""

import json

import pytest
import surface
from support import REFERENCE

RELEASES = [json.loads(path.read_text()) for path in sorted((REFERENCE / "releases").iterdir())]
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def broken_calls(old, new):
    """The released arguments that a call can no longer give as it did, and new required ones."""
    positional = [p for p in old if p[1].startswith("POSITIONAL")]
    moved = [p[0] for p, q in zip(positional, new + old, strict=False) if p[:2] != q[:2]]
    defaults = {name: default for name, _, default in new}
    changed = [
        name
        for name, kind, default in old
        if not kind.startswith("VAR")
        and (name not in defaults or default not in ("required", defaults[name]))
    ]
    added = [p for p in new if p[0] not in [q[0] for q in old] and not p[1].startswith("VAR")]
    return moved + changed + [name for name, _, default in added if default == "required"]


def test_a_changed_signature_is_noticed():
    data, seed = ["data", "POSITIONAL_OR_KEYWORD", "required"], ["seed", "KEYWORD_ONLY", "0"]
    assert broken_calls([data], [data, seed]) == []
    assert broken_calls([data, seed], [data]) == ["seed"]
    assert broken_calls([data, seed], [data, [*seed[:2], "1"]]) == ["seed"]
    assert broken_calls([data], [["x", data[1], "None"], data]) == ["data"]
    assert broken_calls([data], [data, [*seed[:2], "required"]]) == ["seed"]


def test_names_and_arguments():
    now = surface.names()
    for release in RELEASES:
        assert release["names"].keys() - now.keys() == set()
        broken = {k: broken_calls(old, now[k] or []) for k, old in release["names"].items() if old}
        assert {name: faults for name, faults in broken.items() if faults} == {}


def test_flags():
    assert {flag for release in RELEASES for flag in release["flags"]} <= set(surface.flags())


def test_the_attributes_and_keys_of_results():
    released = {name for release in RELEASES for name in release["attributes"]}
    assert released - set(surface.attributes()) == set()


@pytest.mark.parametrize(
    "command",
    [
        pytest.param(name, marks=[pytest.mark.slow] * (name in ("lfrm", "posterior")))
        for name in surface.COMMANDS
    ],
)
def test_json_keys_and_csv_columns(command):
    released = {key for release in RELEASES for key in release["outputs"].get(command, ())}
    assert released - set(surface.output_keys(command)) == set()
