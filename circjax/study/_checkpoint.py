"""A folder of finished chunks, from which a study resumes. See docs/saved-files.md."""

import hashlib
import json
import os
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from circjax._shared.angles import Floats
from circjax._shared.errors import DataError, DataWarning
from circjax._shared.results import plain
from circjax.study._moments import Moments

_FORMAT, _VERSION = "circjax-study", 1


class Chunk(NamedTuple):
    """Replicates `start` to `stop` of one cell."""

    cell: int
    start: int
    stop: int
    moments: Moments
    first: Floats  # the estimates of its first few replicates, which identify the functions


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def _write(path: Path, content: dict[str, Any]) -> None:
    """All or nothing, even if the power fails."""
    partial = path.with_suffix(".partial")
    with partial.open("w", encoding="utf-8") as file:
        json.dump(content | {"checksum": digest(content)}, file)
        file.flush()
        os.fsync(file.fileno())
    partial.replace(path)


def _read(path: Path) -> dict[str, Any] | None:
    """The content, or None if the file is absent or torn."""
    try:
        content = json.loads(path.read_bytes())
        return content if content.pop("checksum") == digest(content) else None
    except (FileNotFoundError, ValueError, KeyError, AttributeError, TypeError):
        return None


def _from_first_process(value: Any) -> Any:
    """Machines need not share a disk, but must agree on what is left to do."""
    if jax.process_count() == 1:
        return value
    from jax.experimental.multihost_utils import broadcast_one_to_all

    text = np.frombuffer(json.dumps(value).encode(), np.uint8)
    text = np.resize(text, int(broadcast_one_to_all(np.int32(len(text)))))
    return json.loads(np.asarray(broadcast_one_to_all(text), np.uint8).tobytes())


class Checkpoint:
    """Only the first process touches the folder."""

    def __init__(self, folder: str | os.PathLike[str], settings: dict[str, Any]) -> None:
        self.folder, self._settings = Path(folder), settings

    def refusal(self, reason: str) -> DataError:
        return DataError(f"the checkpoint in {self.folder} is from another study: {reason}")

    def _stored(self) -> list[dict[str, Any]]:
        self.folder.mkdir(parents=True, exist_ok=True)
        header = _read(self.folder / "study.json")
        if header is not None and header.get("version") != _VERSION:
            raise self.refusal(f"it has format version {header.get('version')}; upgrade circjax")
        for name, value in self._settings.items() if header else ():
            if (stored := (header or {})["settings"].get(name)) != value:
                raise self.refusal(f"its {name} setting is {stored!s:.200}, not {value!s:.200}")
        chunks = []
        for path in sorted(self.folder.glob("chunk-*.json")):
            if (content := _read(path)) is None:
                warnings.warn(
                    f"{path} is damaged; its chunk is run again", DataWarning, stacklevel=2
                )
                path.unlink()
            elif content["study"] != digest(self._settings):
                raise self.refusal(f"{path.name} was written with other settings")
            else:
                chunks.append(content)
        if header is None:
            _write(
                self.folder / "study.json",
                {"format": _FORMAT, "version": _VERSION, "settings": self._settings},
            )
        return chunks

    def load(self) -> list[Chunk]:
        """The chunks finished so far. The folder is made if need be."""
        try:
            found: Any = self._stored() if jax.process_index() == 0 else None
        except DataError as error:
            found = str(error)
        except OSError as error:
            found = f"{self.folder} cannot be used as a checkpoint folder: {error.strerror}"
        if isinstance(found := _from_first_process(found), str):
            raise DataError(found)
        return [
            Chunk(
                *(c[name] for name in ("cell", "start", "stop")),
                Moments(c["kept"], np.array(c["means"], float), np.array(c["products"], float)),
                np.array(c["first"], float),
            )  # type: ignore[call-arg]
            for c in found
        ]

    def save(self, chunk: Chunk) -> None:
        if jax.process_index() == 0:
            content = chunk._asdict() | chunk.moments._asdict() | {"study": digest(self._settings)}
            del content["moments"]
            _write(
                self.folder / f"chunk-{chunk.cell}-{chunk.start}-{chunk.stop}.json", plain(content)
            )
