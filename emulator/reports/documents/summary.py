"""What such a page holds: the answer first, and then what it rests on."""

from collections.abc import Sequence

from msgspec import Struct

from meshmend.emulator.reports.charts import Chart
from meshmend.emulator.reports.page import PageTable


class Summary(Struct, kw_only=True):
    subtitle: str
    warnings: Sequence[str]
    answer: list[str]  # the verdict, and sentences under it
    facts: list[tuple[str, str]]  # each a figure and its caption
    charts: list[Chart]
    tables: dict[str, PageTable]  # by heading
    lists: dict[str, Sequence[str]]
