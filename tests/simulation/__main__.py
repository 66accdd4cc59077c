"""`python -m tests.simulation FIRST COUNT` checks that many seeds, and says what they covered."""

import sys
from collections import Counter

from tests.simulation.seeds import check_seed

first, count = map(int, sys.argv[1:])
seen = Counter()
for seed in range(first, first + count):
    try:
        operations = check_seed(seed).operations
    except AssertionError as violation:
        print(violation, flush=True)
        seen["violations"] += 1
        continue
    seen.update(operation.status for operation in operations)
    seen["with a forest"] += sum(each.search == "forest" for each in operations)
    seen["reads"] += sum(each.kind == "read" for each in operations)
    for feature in ("replans", "fallback", "repeated_messages", "accused", "disputed"):
        seen[f"with {feature}"] += sum(bool(getattr(each, feature)) for each in operations)
print(f"{count} seeds; operations: {dict(seen)}")
sys.exit(1 if seen["violations"] else 0)
