"""Figures as topology files write them, which is looser than a scenario may."""

import re
from contextlib import suppress
from decimal import Decimal
from functools import lru_cache

from meshmend.emulator.common.units import parse_rate, parse_size, parse_time
from meshmend.emulator.topology.limits import MAX_FIGURE
from meshmend.emulator.topology.listing import excerpt
from meshmend.errors import InputError

EXAMPLE_UNITS = {"bandwidth": "Mbit/s", "latency": "ms", "length": "km", "cost": "GB"}

_FIGURE = re.compile(r"[$€£]?\s*\+?([0-9]+(?:\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?\s*(.*)", re.S)
_ADDRESS = re.compile(r"(?=.*\.[0-9]{1,2}\b)[0-9]{1,3}(?:\.[0-9]{1,3}){3}")  # not 1.000.000.000
_BLANKS = frozenset({"", "-", "--", "–", "—", "?", "n/a", "#n/a", "na", "none", "null", "unknown"})
_SPELLED_SECONDS = re.compile(r"(?:(n)(?:ano)?|(m)(?:illi)?|(u|µ|μ|micro))?sec(?:ond)?s?")
_KILOMETRES = {"km": 1.0, "m": 1e-3, "mi": 1.609344, "miles": 1.609344}
_CARRIER = re.compile(r"(OC|STM)[- ]?([0-9]{1,4})c?", re.I)
_CARRIER_RATES = {"OC": 51.84e6, "STM": 155.52e6}
_LINE_RATES = {"T1": 1.544e6, "DS1": 1.544e6, "E1": 2.048e6, "E3": 34.368e6}
_LINE_RATES |= {"T3": 44.736e6, "DS3": 44.736e6, "GE": 1e9, "GBE": 1e9, "GIGE": 1e9}


def is_blank(value: object) -> bool:
    return value is None or (isinstance(value, str) and value.strip().lower() in _BLANKS)


def is_wording(value: object) -> bool:
    """Whether this is a description such as "fast", and not even a faulty figure."""
    text = str(value).strip().lower()
    return not re.search(r"\d|^#|^[-+]?(nan|inf|infinity)$", text) and not _line_rate(text)


def split_figure(value: object) -> tuple[float, str] | None:
    """The number, zero or more, and whatever follows it."""
    match = _FIGURE.fullmatch(str(value).strip())
    return (float(match[1] + (match[2] or "")), match[3]) if match else None


@lru_cache(maxsize=4096)
def is_figure(cell: str) -> bool:
    """Whether this is a number in any spelling, alone or with a known unit."""
    figure = split_figure(cell.removeprefix("-"))
    if figure is None or _ADDRESS.fullmatch(cell):
        return False
    unit = figure[1].lstrip("0123456789.,'’%$€£/ \u00a0\u202f\u2009")
    return not unit or any(unit_scale(meaning, unit) for meaning in EXAMPLE_UNITS)


@lru_cache(maxsize=256)
def unit_scale(meaning: str, unit: str) -> float | None:
    """One `unit` in bit/s, ns or km; for a cost, in bytes^-1. None if it is no such unit."""
    if not unit[:1].isalpha():
        return None
    with suppress(InputError):
        if meaning == "bandwidth":
            return parse_rate(f"1 {_rate_unit(unit)}")
        if meaning == "latency":
            spelled = _SPELLED_SECONDS.fullmatch(unit.lower())
            short = ("", "n", "m", "u")[spelled.lastindex or 0] + "s" if spelled else unit.lower()
            return parse_time(f"1 {short}")
        if meaning == "cost":
            return 1 / parse_size(f"1 {unit[:-1]}B" if unit.endswith("b") else f"1 {unit}")
        return _KILOMETRES.get(unit.lower())
    return None


def _rate_unit(unit: str) -> str:
    if unit.endswith(("BPS", "BIT", "BIT/S")):
        unit = unit.lower()
    if short := re.fullmatch(r"([kKMGT])(?:b?E)?", unit):  # 10G, 10GE, 10GbE
        unit = f"{short[1]}bit"
    return unit if unit.endswith(("/s", "/sec", "ps")) else f"{unit}/s"


def read_figure(meaning: str, value: object, bare_unit: str) -> float:
    """`value` in the base unit of its meaning; a bare number is in `bare_unit`."""
    if meaning == "bandwidth" and (rate := _line_rate(str(value))):
        return rate
    number, unit = split_figure(value) or (None, "")
    if number is None:
        raise InputError(f"{excerpt(value)} is not a number of zero or more; correct or remove it")
    if meaning == "cost":
        unit = unit.lstrip("$€£/ ")
    scale = unit_scale(meaning, unit or bare_unit)
    if scale is None:
        example = "$0.09/GB" if meaning == "cost" else f"2.5 {EXAMPLE_UNITS[meaning]}"
        raise InputError(f"{excerpt(value)} has no known unit; write it like {example!r}")
    figure = float(Decimal(repr(number)) * Decimal(repr(scale)))  # 0.1 Gbit/s is 1e8 exactly
    if figure > MAX_FIGURE:
        raise InputError(f"{excerpt(value)} is too large; correct or remove it")
    if meaning == "bandwidth" and figure < 1:
        raise InputError(f"{excerpt(value)} is below 1 bit/s; correct it, or remove the link")
    return figure


def has_unit(meaning: str, value: object) -> bool:
    """Whether the value shows by itself that it is a figure of this meaning."""
    figure = split_figure(value)
    if figure is None:
        return meaning == "bandwidth" and _line_rate(str(value)) is not None
    return unit_scale(meaning, figure[1]) is not None


def _line_rate(text: str) -> float | None:
    if carrier := _CARRIER.fullmatch(text.strip()):
        return int(carrier[2]) * _CARRIER_RATES[carrier[1].upper()]
    return _LINE_RATES.get(text.strip().replace("-", "").upper())
