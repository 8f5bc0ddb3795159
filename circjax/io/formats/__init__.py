"""What each publisher's columns and codes mean."""

from circjax.io.formats.publishers import HKO, Format, by_header
