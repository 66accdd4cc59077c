"""`meshmend code`: one code's parameters, checks, rank profile and bounds."""

import dataclasses
import tomllib
from typing import Annotated, Any

import typer

from meshmend.codes import FAMILIES, LinearCode, bounds, checks
from meshmend.codes.factory import make_unchecked
from meshmend.emulator.common import terminal
from meshmend.errors import InputError

Document = dict[str, Any]


def command(
    family: Annotated[str, typer.Argument(metavar="FAMILY", help=", ".join(FAMILIES))],
    assignments: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="KEY=VALUE...",
            help="n, k and the family's keys; field=257 checks the code over another field.",
            show_default=False,
        ),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON document.")] = False,
) -> None:
    """Show a code's parameters, rank profile and bounds, and check retrieval and repair.

    Example: meshmend code moulin n=7 k=5 d=6 s=4
    """
    keys = _parse(assignments or [])
    field = keys.pop("field", 256)
    document = _describe(make_unchecked(family, keys, field))
    if as_json:
        terminal.print_json(document)
    else:
        _show(document)
    if not all(check["passed"] for check in document["checks"].values()):
        raise typer.Exit(1)


def _parse(assignments: list[str]) -> dict[str, Any]:
    keys: dict[str, Any] = {}
    for assignment in assignments:
        key, equals, text = (piece.strip() for piece in assignment.partition("="))
        if not (key and equals and text):
            raise InputError(f"expected KEY=VALUE without spaces, such as n=7; got {assignment!r}")
        if key in keys:
            raise InputError(f"{key} is given twice; keep one")
        keys[key] = _value(key, text)
    return keys


def _value(key: str, text: str) -> Any:
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError) as error:
        if key == "parts":
            raise InputError(
                f"parts is not a TOML list ({error}); write it as "
                """'parts=[{family="rs"}, {family="pm-mbr", d=4}]'"""
            ) from None
        return text
    return text if key == "file" and not isinstance(value, str) else value


def _describe(code: LinearCode) -> Document:
    verdicts = {"retrieval": checks.check_retrieval(code), "repair": checks.check_repair(code)}
    limits = bounds.file_size_bounds(code)
    downloads = bounds.downloads(code)
    others = range(1, code.n)
    repairs = verdicts["repair"].passed
    subtrees = bounds.subtree_costs(code, 0, others) if repairs else []
    return {
        "format": 1,
        **{key: getattr(code, key) for key in ("family", "n", "k", "d", "l", "beta", "M")},
        "parameters": code.parameters,
        "field": code.field.order,
        "storage_overhead": code.n * code.l / code.M,
        "downloads": downloads,
        "repair_download": sum(downloads) / code.l,
        "point": bounds.operating_point(code),
        "cut_set_bound": limits[-1],
        "partial_repair_bounds": limits,
        "helpers": code.choose_helpers(0, others),
        "compulsory_helpers": sorted(code.compulsory_helpers(0)),
        "rank_profile": [cost.rank for cost in subtrees],
        "subtrees": subtrees,
        "retrieval": bounds.retrieval_costs(code) if verdicts["retrieval"].passed else [],
        "checks": {
            name: {"passed": check.passed, "exhaustive": check.exhaustive}
            | dataclasses.asdict(check)
            # The count of sets can pass 64 bits, which many JSON readers do not take.
            | {"cases": check.cases if check.cases < 2**53 else float(check.cases)}
            for name, check in verdicts.items()
        },
    }


def _show(document: Document) -> None:
    names = ("n", "k", "d", "l", "beta", "M")
    own = "".join(
        f" {key}={terminal.plain(value)}"
        for key, value in document["parameters"].items()
        if key not in (*names, "parts")
    )
    values = ", ".join(str(document[name]) for name in names)
    print(f"{document['family']}{own} over GF({document['field']})")
    print(f"[{', '.join(names)}] = [{values}]\n")
    for label, text in _summary(document):
        print(f"{label:<18}{text}")
    if document["subtrees"]:
        _show_subtrees(document)
    if document["retrieval"]:
        _show_retrieval(document)
    _show_partial_repair(document)


def _summary(document: Document) -> list[tuple[str, str]]:
    M, limit, sent = document["M"], document["cut_set_bound"], document["downloads"]
    against = "meets" if limit == M else "is below" if limit > M else "is above"
    each = sent[0] if sent[0] == sent[-1] else ", ".join(map(str, sent))
    download = f"{document['repair_download']:.4g} node sizes ({len(sent)} helpers send {each})"
    lines = [
        ("storage overhead", f"{document['storage_overhead']:.4g} times the data"),
        ("repair download", download),
        ("cut-set curve", f"{document['point']}; M = {M} {against} the bound of {limit}"),
        ("retrieval check", _verdict(document["checks"]["retrieval"], "sets of k nodes decode")),
        ("repair check", _verdict(document["checks"]["repair"], "repairs succeed")),
    ]
    if compulsory := document["compulsory_helpers"]:
        lines.append(("compulsory", f"a repair of node 0 needs the helpers {compulsory}"))
    return lines


def _verdict(check: Document, outcome: str) -> str:
    if not check["passed"]:
        return f"FAILED: {check['failure']['reason']}"
    if check["exhaustive"]:
        return f"passed, exhaustive: all {check['cases']} {outcome}"
    cases = check["cases"] if check["cases"] < 10**9 else f"{check['cases']:.2g}"
    return f"passed, sampled: {check['checked']} random ones of the {cases} {outcome}"


def _show_subtrees(document: Document) -> None:
    helpers = ", ".join(map(str, document["helpers"]))
    rows = [
        (*dataclasses.astuple(cost)[:-1], f"{cost.corollary_claimed:.4g}")
        for cost in document["subtrees"]
    ]
    _show_table(
        f"Rank profile: symbols that leave a subtree with the first e of the helpers {helpers}",
        ("e", "af", "ip", "rank", "Lemma II.2 claims", "its proof gives", "Cor. II.4 claims"),
        rows,
        "Node 0 has failed. The lemma's claim is proved only where M meets the cut-set bound.",
        "The corollary is not proved, and some codes send less.",
    )


def _show_retrieval(document: Document) -> None:
    _show_table(
        "Retrieval: symbols that the last a of k nodes must send",
        ("a", "needed", "Lemma V.1 claims"),
        [(cost.nodes, cost.needed, cost.lemma_claimed) for cost in document["retrieval"]],
        "The lemma holds only where M meets the cut-set bound.",
    )


def _show_partial_repair(document: Document) -> None:
    l = document["l"]
    shown = sorted({1, *(-(-l * quarters // 4) for quarters in range(1, 5))})
    _show_table(
        "Partial repair: the largest M if this download restores only some rows of a node",
        ("lost rows", "gamma", "M at most"),
        [(lost, f"{lost / l:.3g}", document["partial_repair_bounds"][lost - 1]) for lost in shown],
    )


def _show_table(
    title: str, headings: tuple[str, ...], rows: list[tuple[Any, ...]], *notes: str
) -> None:
    table = terminal.table(*headings, left=0)
    for row in rows:
        table.add_row(*("-" if cell is None else str(cell) for cell in row))
    print(f"\n{title}")
    terminal.console().print(table)
    for note in notes:
        print(note)
