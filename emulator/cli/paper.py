"""`meshmend paper`."""

import typer

from meshmend.emulator.cli.options import Json


def command(as_json: Json = False) -> None:
    """Rerun the paper's examples: the printed value, the measured one, and a verdict."""
    from meshmend.emulator.common import terminal
    from meshmend.emulator.paper import findings
    from meshmend.emulator.results.spelling import spell_least

    found = list(findings())
    all_hold = all(finding.verdict != "off" for finding in found)
    if as_json:
        terminal.print_json({"format": 1, "ok": all_hold, "examples": found})
    else:
        headings = "example", "quantity", "printed", "measured", "floor", "verdict"
        table = terminal.table(*headings, left=2)
        reasons: dict[str, int] = {}
        for finding in found:
            verdict: str = finding.verdict
            if finding.reason:
                verdict += f" ({reasons.setdefault(finding.reason, len(reasons) + 1)})"
            floor = "" if finding.floor is None else spell_least(finding.floor)
            figures = f"{finding.printed:g}", f"{finding.measured:g}", floor
            table.add_row(finding.example, finding.quantity, *figures, verdict)
        table.columns[-1].justify = "left"
        console = terminal.console()
        console.print(table)
        console.print(
            "\nNo exact repair or retrieval moves less than the floor, "
            "so one that meets it is optimal."
        )
        for reason, number in reasons.items():
            console.print(f"({number}) {reason}")
    raise typer.Exit(0 if all_hold else 1)
