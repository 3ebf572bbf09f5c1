"""Shares a campaign's work among workers, and keeps what they find in a folder."""

import json
import queue
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import asdict, fields
from pathlib import Path

import mlmc_dask as mlmc

from .case import Case
from .grammar import generate
from .outcomes import CONVERGED, FAULTS, Result
from .scaling import scaled
from .shrink import shrink
from .tables import write_tables
from .trial import BUDGET, Trial
from .worker import Worker

SHRINKING_BUDGET = 5
"""A smaller form of a run that converged may take only this many CPU seconds."""


class Campaign:
    def __init__(self, folder: Path, workers: int) -> None:
        self._folder, self._workers = folder.resolve(), workers
        self._journal = self._folder / "results.jsonl"
        write_tables(self._folder)

    def records(self, seeds: range) -> list[dict]:
        """Return what is known of these seeds. A line that was cut short is left out."""
        lines = self._journal.read_text().splitlines() if self._journal.exists() else []
        by_seed = {x["seed"]: x for x in (json.loads(x) for x in lines if x.endswith("}"))}
        return [by_seed[seed] for seed in seeds if seed in by_seed]

    def run(self, seeds: range) -> Iterator[dict]:
        """Try the seeds that have no record yet, and yield each new record once it is saved."""
        done = {x["seed"] for x in self.records(seeds)}
        with self._journal.open("a+") as journal:
            journal.seek(0)
            if journal.read()[-1:] not in ("", "\n"):
                print(file=journal)
            for record in self._shared(self._try, (x for x in seeds if x not in done)):
                print(json.dumps(record), file=journal, flush=True)
                yield record

    def shrink(self, seeds: range, most: int | None, seconds: float) -> Iterator[Path]:
        """Shrink the faults that have no file yet, and yield each new file.

        The first of each kind come first, and so many seconds are spent on each.
        """
        kinds, first, others = set(), [], []
        for record in (x for x in self.records(seeds) if x["outcome"] in FAULTS):
            kind = _result_in(record).way
            if record["outcome"] in CONVERGED:  # Wrong answers all look alike but for their source.
                kind = record["outcome"], record["productions"][0]
            if not self._file(record).exists():
                (others if kind in kinds else first).append(record)
            kinds.add(kind)
        chosen = first + others if most is None else first[:most]
        return self._shared(lambda worker, x: self._shrink(worker, x, seconds), chosen)

    def _file(self, record: dict) -> Path:
        return self._folder / f"{record['productions'][0].replace(' ', '_')}_{record['seed']}.toml"

    def _try(self, worker: Worker, seed: int) -> dict:
        case, began = generate(seed), time.monotonic()
        result = worker(Trial(case, self._folder))
        elapsed = round(time.monotonic() - began, 2)
        return {"seed": seed, "productions": case.productions, **asdict(result), "elapsed": elapsed}

    def _shrink(self, worker: Worker, record: dict, seconds: float) -> Path:
        results = [_result_in(record)]
        first, file = results[0], self._file(record)
        budget = SHRINKING_BUDGET if first.outcome in CONVERGED else BUDGET

        def still_fails(case: Case) -> bool:
            result = worker(Trial(case, self._folder, first.check, budget))
            if result.way == first.way:
                results.append(result)
            return result.way == first.way

        case = shrink(generate(record["seed"]), still_fails, seconds, first.quantity)
        if not first.detail.startswith("the literal pilot"):  # It would fail here too.
            case = scaled(case, self._folder)
        remarks = [f"{first.outcome}: {results[-1].detail}", f"mlmc-dask {mlmc.__version__}"]
        file.write_text(case.as_toml(file.name, remarks), encoding="utf-8")
        return file

    def _shared(self, work: Callable, items: Iterable) -> Iterator:
        """Yield `work(worker, item)` for each item when it is done. A thread minds each worker."""
        waiting, finished = queue.SimpleQueue(), queue.SimpleQueue()
        for item in (items := [*items]):
            waiting.put(item)
        workers, is_over = [Worker() for _ in range(self._workers)], threading.Event()

        def mind(worker: Worker) -> None:
            while not is_over.is_set():
                try:
                    finished.put(work(worker, waiting.get_nowait()))
                except queue.Empty:
                    return
                except Exception as error:
                    finished.put(error)

        for worker in workers:
            threading.Thread(target=mind, args=(worker,), daemon=True).start()
        try:
            for _ in items:
                if isinstance(answer := finished.get(), Exception):
                    raise answer
                yield answer
        finally:
            is_over.set()
            for worker in workers:
                worker.close()


def _result_in(record: dict) -> Result:
    return Result(**{x.name: record[x.name] for x in fields(Result)})
