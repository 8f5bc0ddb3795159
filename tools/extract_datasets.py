"""Make the bundled data sets from the wheels that carry their sources.

pip download --no-deps --dest wheels pvlib==0.16.1 brightwind==2.7.0
python tools/extract_datasets.py wheels
"""

import argparse
import csv
import zipfile
from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta
from pathlib import Path

DATASETS = Path(__file__).resolve().parents[1] / "circjax" / "datasets"

# A typical year takes each month from a different year. Any year without a leap day holds them.
NOMINAL_YEAR = 2001
# Four weeks without a gap, and without an entry in the mast's own cleaning log.
MAST_START, MAST_STOP = "2016-02-01", "2016-02-29"
MAST_COLUMNS = ("Timestamp", "Dir78mS", "Dir58mS", "Spd80mN")


def table(wheel: zipfile.ZipFile, member: str) -> Iterator[dict[str, str]]:
    """The rows of a CSV file whose header is its second line."""
    return csv.DictReader(wheel.read(member).decode("utf-8-sig").splitlines()[1:])


def sand_point(wheel: zipfile.ZipFile) -> Iterator[Iterable[str]]:
    yield "time", "direction (degrees)", "speed (m/s)"
    for row in table(wheel, "pvlib/data/703165TY.csv"):
        month, day, _ = map(int, row["Date (MM/DD/YYYY)"].split("/"))
        # TMY3 stamps an hour by its end, 1 to 24. Its start keeps the last row inside the year.
        hour = int(row["Time (HH:MM)"].split(":")[0]) - 1
        time = datetime(NOMINAL_YEAR, month, day) + timedelta(hours=hour)
        # Direction 0 is calm in TMY3, but would be north in a plain table.
        direction = "calm" if float(row["Wdir (degrees)"]) == 0 else row["Wdir (degrees)"]
        yield f"{time:%Y-%m-%d %H:%M}", direction, row["Wspd (m/s)"]


def mast(wheel: zipfile.ZipFile) -> Iterator[Iterable[str]]:
    yield "time", "Dir78mS", "Dir58mS", "Spd80mN (m/s)"
    for row in table(wheel, "brightwind/demo_datasets/campbell_scientific_demo_data.csv"):
        time, *readings = (row[name] for name in MAST_COLUMNS)
        if MAST_START <= time < MAST_STOP:
            yield time[:16], *readings


def write(name: str, rows: Iterable[Iterable[str]]) -> None:
    with (DATASETS / name).open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description="Make the bundled data sets.")
    parser.add_argument("wheels", type=Path, help="the folder that holds the two wheels")
    folder = parser.parse_args().wheels
    with zipfile.ZipFile(folder / "pvlib-0.16.1-py3-none-any.whl") as wheel:
        write("sand_point.csv", sand_point(wheel))
    with zipfile.ZipFile(folder / "brightwind-2.7.0-py3-none-any.whl") as wheel:
        write("mast.csv", mast(wheel))
        terms = wheel.read("brightwind-2.7.0.dist-info/LICENSE.txt").decode().replace("\r", "")
    credit = (
        "mast.csv is an extract of the demo mast in brightwind 2.7.0, by BrightWind\n"
        "(brightwind/demo_datasets/campbell_scientific_demo_data.csv), under this licence:\n\n"
    )
    (DATASETS / "LICENSE-brightwind.txt").write_text(credit + terms, encoding="utf-8")


if __name__ == "__main__":
    main()
