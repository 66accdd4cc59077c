"""Numbers as spreadsheets write them: decimal commas, and digits in groups of three."""

import re
from collections.abc import Iterable

from meshmend.emulator.topology.listing import excerpt

_LEADING_NUMBER = re.compile(r"([$€£]?\s*)([0-9](?:[0-9.,'’\s]*[0-9])?)(.*)", re.S)
_SPACERS = "'’ \u00a0\u202f\u2009"
_FORMS = {
    mark: re.compile(
        rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{other}{_SPACERS}][0-9]{{3}})+)(?:[{mark}][0-9]+)?"
    )
    for mark, other in (".,", ",.")
}


def plain_numbers(
    cells: Iterable[str], decimal: str | None, delimiter: str | None, warnings: list[str]
) -> dict[str, str]:
    """Each cell that starts with a number, respelled with a decimal point and no grouping."""
    readings = {cell: found for cell in set(cells) if (found := _readings(cell))}
    doubtful = sorted(cell for cell, found in readings.items() if len(set(found.values())) > 1)
    evidence = {mark for found in readings.values() if len(found) == 1 for mark in found}
    if decimal is None and len(evidence) == 1:
        decimal = evidence.pop()
    if decimal is None:
        commas = [cell for cell in doubtful if "," in cell]
        decimal = "," if commas and delimiter != "," else "."
        if commas or (doubtful and (delimiter == ";" or evidence)):
            example = (commas or doubtful)[0]
            warnings.append(
                f"{excerpt(example)} is ambiguous and is read as {readings[example][decimal]}; "
                'set topology.decimal to "." or ","'
            )
    return {cell: found.get(decimal) or min(found.values()) for cell, found in readings.items()}


def _readings(cell: str) -> dict[str, str]:
    """The cell's plain spelling under each decimal mark that fits it."""
    match = _LEADING_NUMBER.fullmatch(cell)
    if match is None or match[2].isdigit():
        return {}
    currency, number, rest = match.groups()
    return {
        mark: currency + re.sub(f"[^0-9{mark}]", "", number).replace(",", ".") + rest
        for mark, form in _FORMS.items()
        if form.fullmatch(number)
    }
