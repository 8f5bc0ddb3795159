"""Paths, streams, compression, limits and several files."""

import bz2
import gzip
import io
import lzma
import zipfile

import numpy as np
import pytest

from circjax._shared.errors import DataError
from circjax.io import read
from circjax.io.tables import _source

TEXT = b"time,a,b\n2024-01-01,10,20\n2024-01-02,30,40\n"


def zipped(data, names=("Metadaten.txt", "produkt.txt")):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name in names:
            archive.writestr(name, data)
    return buffer.getvalue()


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress, lzma.compress, zipped])
def test_compressed_files_are_read_whole_or_not_at_all(write, compress):
    packed = compress(TEXT)
    assert np.degrees(read(write(packed), "b").angles) == pytest.approx([20, 40])
    with pytest.raises(DataError, match="cut short"):
        read(write(packed[:-5]), "b")


def test_standard_input_can_be_read_twice(monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(TEXT))))
    first, second = read("-", "a"), read("-", "b")
    assert np.degrees(second.angles - first.angles) == pytest.approx([10, 10])
    assert first.source == "standard input"


@pytest.mark.parametrize("stream", [io.BytesIO(TEXT), io.StringIO(TEXT.decode())])
def test_open_files(stream):
    assert np.degrees(read(stream, "a").angles) == pytest.approx([10, 30])


def test_several_files_are_one_record_in_the_order_given(write):
    table = write("time,dir,speed (m/s)\n2024-01-01,10,2\n2024-01-02,,3\n", "b.csv")
    record = read([write("20\n", "a.txt"), table])
    assert (record.source, record.rows, record.speed_unit) == ("a.txt, b.csv", 3, "m/s")
    assert np.degrees(record.angles) == pytest.approx([20, 10])
    np.testing.assert_array_equal(record.speeds, [np.nan, 2])
    assert list(np.isnat(record.times)) == [True, False]


def test_what_is_not_a_table(write, tmp_path):
    for source, message in (
        (tmp_path / "absent.csv", "absent.csv: no such file"),
        (tmp_path, "directory"),
        ([], "no file"),
        ([1.5], "paths or open files"),
        (write(bytes(range(256)) * 9, "a"), "binary"),
        (write(b"\x89HDF\r\n", "b"), "NetCDF"),
        (write(zipped(TEXT, ("a.csv", "b.csv")), "c"), "holds 2 files"),
        (write(zipped(TEXT, ("[Content_Types].xml",)), "d"), "not a readable xlsx"),
    ):
        with pytest.raises(DataError, match=message):
            read(source)


@pytest.mark.parametrize(
    "option",
    [{"units": "grads"}, {"zero": "0"}, {"encoding": "x"}, {"calm_below": -1}, {"resolution": -1}],
)
def test_a_bad_option_is_named(write, option):
    with pytest.raises(DataError, match="--" + next(iter(option)).replace("_", "-")):
        read(write(TEXT), "a", **option)


@pytest.mark.parametrize("limit", ["MAX_BYTES", "MAX_LINES"])
@pytest.mark.parametrize("compress", [bytes, gzip.compress, zipped])
def test_limits_hold_after_decompression(write, monkeypatch, limit, compress):
    monkeypatch.setattr(_source, limit, 1000)
    with pytest.raises(DataError, match="over the limit"):
        read(write(compress(b"10\n" * 2000)))


def test_large_content_is_measured_first_and_then_read(write, monkeypatch):
    monkeypatch.setattr(_source, "_KEPT_ON_TRUST", 10)
    assert read(write(gzip.compress(TEXT)), "a").used == 2


@pytest.mark.filterwarnings("ignore::circjax.DataWarning")
def test_random_damage_gives_a_record_or_a_data_error():
    random = np.random.default_rng(0)
    clean = b"Title\ndate,time,dir,speed\n,,deg,m/s\n" + b'31/01/2024,06:00,"12.5",3\n' * 3
    noise = np.frombuffer(b' \t\n\n,,;"#-:09eN\xff\0', np.uint8)
    outcomes = set()
    for _ in range(400):
        data = np.frombuffer(clean, np.uint8).copy()
        data[random.integers(len(data), size=4)] = random.choice(noise, 4)
        try:
            record = read(io.BytesIO(data[: random.integers(20, 200)].tobytes()))
        except DataError:
            outcomes.add("error")
        else:
            assert ((record.angles >= 0) & (record.angles < 2 * np.pi)).all()
            outcomes.add("record")
    assert outcomes == {"error", "record"}
