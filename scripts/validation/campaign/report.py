"""Puts a campaign's records into words. A record is a result with its seed and productions."""

from collections import Counter
from collections.abc import Iterator, Sequence

from .judge import LITERAL
from .outcomes import CONVERGED, OUTCOMES, RIGHT, WRONG_TWIN

HEADINGS = {WRONG_TWIN: "twin"}


def lines_of(record: dict) -> Iterator[str]:
    """Yield nothing for a problem that is plainly right."""
    name = f"seed {record['seed']} ({record['productions'][0]})"
    if record["outcome"] != RIGHT:
        yield f"{name}: {record['outcome']}: {record['detail']}"
    for alarm in record["false_alarms"]:
        yield f"{name}: a false alarm: {alarm}"


def summary(records: Sequence[dict], workers: int) -> Iterator[str]:
    """A problem counts under each of its productions."""
    yield f"{'production':30}" + "".join(f"{HEADINGS.get(x, x):>9}" for x in OUTCOMES)
    for production in sorted({name for x in records for name in x["productions"]}):
        yield _row(production, [x for x in records if production in x["productions"]])
    yield _row("all problems", records)
    converged = [x for x in records if x["outcome"] in CONVERGED]
    right = [x for x in records if x["outcome"] == RIGHT]
    cpu, clock = (sum(x[key] for x in records) / len(records) for key in ("seconds", "elapsed"))
    yield f"\n{len(converged)} of {len(records)} converged ({len(converged) / len(records):.0%})."
    yield (
        f"The literal run agreed with {sum(LITERAL in x['agreeing'] for x in right)} of the"
        f" {len(right)} that are right, on at least one quantity."
    )
    yield (
        f"A problem took {cpu:.1f} CPU seconds. That was {3600 / clock:.0f} an hour for each"
        f" worker, or {workers * 3600 / clock:.0f} for {workers}."
    )


def _row(title: str, records: Sequence[dict]) -> str:
    counts = Counter(x["outcome"] for x in records)
    return f"{title:30}" + "".join(f"{counts[x] or '.':>9}" for x in OUTCOMES)
