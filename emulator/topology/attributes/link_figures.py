"""Bandwidth, latency and cost from the attributes of listed links."""

import re
from collections.abc import Sequence
from typing import Any

from meshmend.emulator.common.units import counted
from meshmend.emulator.topology.attributes.headings import Heading, read_heading
from meshmend.emulator.topology.attributes.quantities import (
    EXAMPLE_UNITS,
    has_unit,
    is_blank,
    is_wording,
    read_figure,
    split_figure,
    unit_scale,
)
from meshmend.emulator.topology.draft import NS_PER_KM, Figures
from meshmend.emulator.topology.listing import ListedLink, Listing, excerpt, fault, some_of
from meshmend.emulator.topology.settings import SettingError, TopologySettings
from meshmend.errors import InputError, suggestion

_WEIGHT = re.compile("weight|value|metric|loss", re.I)
_LOSS = re.compile("loss|error", re.I)
_LABELS = ("LinkLabel", "label")
_ZOO_SPEED_TEXT = ("LinkSpeed", "LinkSpeedUnits")  # they repeat LinkSpeedRaw
_SIGNS = {"usd": "$", "eur": "€", "gbp": "£"}
_CURRENCY = re.compile("[$€£]|(?<![a-z])(?:usd|eur|gbp)(?![a-z])")
_SURELY_BITS = 1e6  # no link is this many Mbit/s


def read_link_figures(
    listing: Listing, links: Sequence[ListedLink], settings: TopologySettings
) -> list[Figures]:
    """The figures of each of `links`. What had to be guessed is added to the listing's warnings."""
    reader = _Reader(listing, links, settings)
    rates, times, lengths, costs = map(reader.figures, ("bandwidth", "latency", "length", "cost"))
    reader.add_rates_from_labels(rates)
    reader.report_unused()
    listing.unread = reader.unread_text()
    if not any(time is None and km is not None for time, km in zip(times, lengths, strict=True)):
        listing.applied -= {"length_column", "length_unit"}
    if set(costs) - {None} == {0}:
        listing.warnings.append("every cost is 0, so costs are ignored")
        costs = [None] * len(links)
    return [
        Figures(rate, _latency_ns(time, km), cost)
        for rate, time, km, cost in zip(rates, times, lengths, costs, strict=True)
    ]


def _latency_ns(time: float | None, km: float | None) -> int | None:
    if time is None and km is not None:
        time = km * NS_PER_KM
    return None if time is None else round(time)


class _Reader:
    def __init__(
        self, listing: Listing, links: Sequence[ListedLink], settings: TopologySettings
    ) -> None:
        self.links, self.settings, self.columns = links, settings, listing.columns
        self.warn, self.apply = listing.warnings.append, listing.applied.add
        self.currencies: set[str] = set()
        self.cells: dict[str, dict[int, Any]] = {}
        for index, link in enumerate(links):
            for key, value in link.attributes.items():
                if not is_blank(value):
                    self.cells.setdefault(key, {})[index] = value
        self.chosen = {meaning: self._chosen_key(meaning) for meaning in EXAMPLE_UNITS}
        self.unused = sorted(self.cells.keys() - self.chosen.values() - set(_ZOO_SPEED_TEXT))

    def _chosen_key(self, meaning: str) -> str | None:
        wanted = getattr(self.settings, f"{meaning}_column")
        if wanted is None:
            return None
        by_name = {key.casefold(): key for key in self.cells}
        by_number = {str(n): key for n, key in enumerate(self.columns, 1) if key in self.cells}
        if key := by_name.get(str(wanted).casefold()) or by_number.get(str(wanted)):
            self.apply(f"{meaning}_column")
            return key
        hint = suggestion(str(wanted), self.cells) if self.cells else "remove the key"
        raise SettingError(f"no link has a value under {wanted!r}; {hint}", key=f"{meaning}_column")

    def _keys(self, meaning: str) -> list[str]:
        if chosen := self.chosen[meaning]:
            return [chosen]
        keys = [key for key in self.unused if self._means(key, meaning)]
        if not keys and getattr(self.settings, f"{meaning}_unit"):
            # A unit for the only column of unknown figures also says what they are.
            unknown = [key for key in self._suspects() if not read_heading(key).meaning]
            return unknown if len(unknown) == 1 else []
        return keys

    def _means(self, key: str, meaning: str) -> bool:
        heading = read_heading(key)
        if heading.exact:
            return heading.meaning == meaning
        if key not in self.columns or meaning == "cost":
            return False
        return all(has_unit(meaning, value) for value in self.cells[key].values())

    def figures(self, meaning: str) -> list[float | None]:
        """One figure a link, each from the first attribute of this meaning that the link has."""
        found: list[float | None] = [None] * len(self.links)
        for key in self._keys(meaning):
            cells = {index: cell for index, cell in self.cells[key].items() if found[index] is None}
            if not cells:
                continue
            self.unused = [other for other in self.unused if other != key]
            if key != self.chosen[meaning] and all(map(is_wording, cells.values())):
                self.warn(f"{excerpt(key)} holds words, not figures, and is not used")
                continue
            for index, figure in self._read_column(key, meaning, cells).items():
                found[index] = figure
        return found

    def _read_column(self, key: str, meaning: str, cells: dict[int, Any]) -> dict[int, float]:
        heading = read_heading(key, meaning)
        texts = {index: str(cell) for index, cell in cells.items()}
        unit = self._bare_unit(key, meaning, heading, set(texts.values()))
        if meaning == "cost":
            self._report_currencies(key, set(texts.values()))
        share = 0.5 if meaning == "latency" and self._is_round_trip(key, heading) else 1
        figures: dict[str, float] = {}
        for index, text in texts.items():
            if text not in figures:
                try:
                    figures[text] = read_figure(meaning, text, unit) * share
                except InputError as error:
                    start, end, _, line = self.links[index]
                    raise fault(line, f"{key} of the link {start} - {end}: {error}") from None
        return {index: figures[text] for index, text in texts.items()}

    def _bare_unit(self, key: str, meaning: str, heading: Heading, texts: set[str]) -> str:
        unit = getattr(self.settings, f"{meaning}_unit") or heading.unit
        figures = filter(None, map(split_figure, texts))
        bare = [number for number, suffix in figures if not suffix.strip("$€£/ ")]
        if bare:
            self.apply(f"{meaning}_unit")
            if heading.unit and unit_scale(meaning, heading.unit) != unit_scale(meaning, unit):
                self.warn(
                    f"{excerpt(key)} is in {heading.unit} by its name, but topology.{meaning}_unit "
                    f"overrules that and it is read in {unit}; remove the key if the name is right"
                )
        if unit is None:
            unit = "byte" if meaning == "cost" else EXAMPLE_UNITS[meaning]
            if meaning == "bandwidth" and max(bare, default=0) >= _SURELY_BITS:
                unit = "bit/s"
            if any(bare):
                reading = "a price per byte" if meaning == "cost" else unit
                advice = f"set topology.{meaning}_unit"
                self.warn(f"{excerpt(key)} has no unit and is read as {reading}; {advice}")
        return unit

    def _report_currencies(self, key: str, texts: set[str]) -> None:
        marks = _CURRENCY.findall(" ".join([key, *texts]).lower())
        self.currencies |= {_SIGNS.get(mark, mark) for mark in marks}
        if len(self.currencies) > 1:
            self.warn(
                f"{excerpt(key)} mixes the currencies {some_of(self.currencies)}, which are "
                "counted as one; convert the prices to one currency"
            )

    def _is_round_trip(self, key: str, heading: Heading) -> bool:
        self.apply("round_trip")
        if self.settings.round_trip is not None:
            return self.settings.round_trip
        if heading.round_trip:
            self.warn(f"{excerpt(key)} is a round trip, so each direction gets half of it")
        elif heading.round_trip is None and key in self.columns:
            self.warn(
                f"{excerpt(key)} is read as one way, not as a round trip; "
                "set topology.round_trip to false if that is right, or else to true"
            )
        return bool(heading.round_trip)

    def add_rates_from_labels(self, rates: list[float | None]) -> None:
        for key in _LABELS:
            labelled = {
                index: str(label)
                for index, label in self.cells.get(key, {}).items()
                if rates[index] is None and _is_rate(label)
            }
            for index, label in labelled.items():
                rates[index] = read_figure("bandwidth", label, "bit/s")
            if labelled:
                self.warn(
                    f"the bandwidth of {counted(len(labelled), 'link')} is read from "
                    f"{key}, such as {excerpt(min(labelled.values()))}"
                )

    def _suspects(self) -> list[str]:
        """Unused attributes that hold figures which the user may expect to count."""
        return [
            key
            for key in self.unused
            if (key in self.columns or _WEIGHT.search(key) or read_heading(key).meaning)
            and any(figure and figure[0] for figure in map(split_figure, self.cells[key].values()))
        ]

    def unread_text(self) -> list[str]:
        """The labels and a table's columns of words that gave no figure, each with an example."""
        shown, suspects = [], self._suspects()
        for key in self.unused:
            if key in _LABELS or (key in self.columns and key not in suspects):
                texts = set(map(str, self.cells[key].values()))
                if unread := [text for text in texts if not (key in _LABELS and _is_rate(text))]:
                    shown.append(f"{excerpt(key)} (such as {excerpt(min(unread))})")
        return shown[:8]

    def report_unused(self) -> None:
        suspects = self._suspects()
        if losses := [key for key in suspects if _LOSS.search(key)]:
            self.warn(f"{excerpt(losses[0])} is not used; a scenario's [noise] table sets errors")
        unknown = some_of(set(suspects) - set(losses))
        if unknown and not any(self.chosen.values()):
            self.warn(
                f"the figures under {unknown} are not used; say what they are with "
                "topology.latency_column, bandwidth_column, length_column or cost_column"
            )


def _is_rate(label: object) -> bool:
    figure = split_figure(label)
    return has_unit("bandwidth", label) and (figure is None or 0.001 <= figure[0] < _SURELY_BITS)
