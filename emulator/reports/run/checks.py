"""How the checks against liars came out. A trace has no line for that, but what follows tells."""

from meshmend.nodes.notes import JobId, Planned, Polled

_CHECKS = "checks what it has against the nodes' fingerprints"
_FAILS = "finds that the check fails: some of its data is wrong"


def _task(plan: Planned) -> object:
    return plan.root, plan.wanted, plan.also


class Checks:
    """Each method gives what the root is seen to do, if that is news."""

    def __init__(self) -> None:
        self._checked: set[int] = set()  # these are all stripes
        self._open: set[int] = set()
        self._failed: set[int] = set()  # until the next plan
        self._jobs: dict[int, set[JobId]] = {}

    def poll(self, poll: Polled) -> str | None:
        if poll.audit:
            return "asks each vertex what it got and sent of that slice"
        if poll.ranges > 1:  # it asks slice by slice only when the whole is wrong
            return self._fail(poll.stripe)
        if poll.stripe in self._open or poll.stripe in self._failed:
            return None  # it asks again by another route, or about the audited slice
        self._open.add(poll.stripe)
        self._checked.add(poll.stripe)
        return _CHECKS

    def interrupt(self) -> None:
        """Open checks end without an outcome."""
        self._open.clear()

    def plan(self, plan: Planned, last: Planned | None) -> tuple[str | None, bool]:
        """Also whether the plan is known to fetch what a check discarded.

        A root that checks has every slice, so it fetches the same rows again only if it discarded
        some. But a poll names no job, so that is certain only where the stripe has one.
        """
        stripe = plan.stripe
        jobs = self._jobs.setdefault(stripe, set())
        jobs.add(plan.job)
        if plan.audit:
            return self._fail(stripe), False
        certain = last is not None and len(jobs) == 1 and _task(last) == _task(plan)
        news = self._fail(stripe) if certain and stripe in self._open else None
        discarded = certain and stripe in self._failed
        self._open.discard(stripe)
        self._failed.discard(stripe)
        return news, discarded

    def store(self, stripe: int) -> str | None:
        self._open.discard(stripe)
        self._failed.discard(stripe)
        return "finds that the check passes" if stripe in self._checked else None

    def _fail(self, stripe: int) -> str | None:
        known = stripe in self._failed
        self._open.discard(stripe)
        self._failed.add(stripe)
        return None if known else _FAILS
