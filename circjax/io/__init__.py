"""Station files in, a wind record out."""

from circjax.io._read import read
from circjax.records import Record

__all__ = ["Record", "read"]
