"""Loads what a source has sent, through the loader's checks, and keeps its hash and a copy."""

from dataclasses import replace
from datetime import date
from functools import partial
from pathlib import Path

from index_core.common import site
from index_core.common.files import copy_to, reaching, sha256_of
from index_core.common.text import counted, printable
from index_core.data.datasets import Dataset
from index_core.errors import InputError
from index_core.ingest.reading import file_feeds
from index_core.messages import Message
from index_core.pipeline.fetching.base import Arrival, Fetch, Source
from index_core.pipeline.loading.impact import flag_restatements
from index_core.pipeline.loading.load import Load, one_load
from index_core.pipeline.loading.load_files import datasets_of
from index_core.pipeline.loading.preview import preview
from index_core.store.market import fetched, loading, second_values
from index_core.store.market.fetched import Fetched
from index_core.store.market.loading import DatasetWriter

_TEXT = (".csv", ".tsv", ".txt", ".psv", ".dat")
_LONGEST_HEADER = 10_000


class _Comparison(Load):
    """The load of a second source, whose rows are kept apart."""

    source, tolerance_bp = "", 0.0

    def _writer(self, dataset: Dataset, direct: bool = True) -> DatasetWriter:
        if dataset.name not in second_values.CHECKED:
            self.findings.warn(dataset.name, "not compared, as a second source checks only prices and exchange rates.")
        return second_values.SecondValueWriter(self.db, dataset, self.load_id, self.source, self.tolerance_bp)


class Intake:
    def __init__(self, fetch: Fetch, source: Source, actor: str) -> None:
        self._fetch = fetch
        self._source = source
        self._actor = actor
        self._known = fetched.of_source(fetch.db, fetch.name)
        self._refusals: dict[tuple[str, ...], str] = {}
        self.loads = 0

    def take(self, arrival: Arrival) -> None:
        fetch, key = self._fetch, tuple(arrival.files.values())
        files = {path: _described(path, origin, arrival) for path, origin in arrival.files.items()}
        if earlier := self._refusals.pop(key, None):
            fetch.problems.remove(earlier)
        arrival.refusal = None
        try:
            if (twins := [self._twin(file, arrival) for file in files.values()]) and all(twins):
                files = {
                    path: replace(file, state=twin.state, through=twin.through)
                    for (path, file), twin in zip(files.items(), filter(None, twins), strict=True)
                }
            else:
                through = self._load(arrival, files)
                files = {path: replace(file, through=through) for path, file in files.items()}
        except InputError as error:
            arrival.refusal = _with_origins(error.message, arrival)
            copies = [self._keep(path, file, "refused") for path, file in files.items() if not fetch.is_dry_run]
            kept = f" A copy is at {copies[0]}." if copies else ""
            self._refusals[key] = f"{key[0]} was refused. {arrival.refusal}{kept}"
            fetch.problems.append(self._refusals[key])
            for path, file in files.items():  # what its last good version showed still holds
                good = self._known.get(file.origin, Fetched("", "missing"))
                files[path] = replace(file, state="refused", through=good.through, ends_line=good.ends_line)
        for file in files.values():
            if not (
                fetch.is_dry_run or file == self._known.get(file.origin) or (arrival.is_repeatable and arrival.refusal)
            ):
                fetched.save(fetch.db, fetch.name, file)
                self._known[file.origin] = file

    def _twin(self, file: Fetched, arrival: Arrival) -> Fetched | None:
        """What was dealt with before and had the same contents. A file that goes back to an old version is new."""
        if (before := self._known.get(file.origin)) and before.is_settled:
            return before if before.sha256 == file.sha256 else None
        twin = next((each for each in self._known.values() if each.is_settled and each.sha256 == file.sha256), None)
        if twin is None or arrival.is_repeatable:
            return None
        if twin.through and twin.day != file.day:
            raise InputError(
                f"It is the same as {twin.origin}, so it has no new prices. Ask the vendor for the right file."
            )
        return twin if twin.day == file.day else None  # its name may date its rows

    def _load(self, arrival: Arrival, files: dict[Path, Fetched]) -> date | None:
        """Returns the last day of its prices."""
        fetch, source, db = self._fetch, self._source, self._fetch.db
        self._require_whole(files)
        if not arrival.least_rows and all(map(_is_only_a_header, files)):
            return None
        start = partial(one_load, db, "load", self._actor, None, list(arrival.files.values()), dry_run=fetch.is_dry_run)
        with (
            file_feeds(list(files), arrival.options) as (feeds, findings),
            start(findings, kind=_Comparison if source.check_only else Load) as load,
        ):
            fetched.name_source(db, load.load_id, fetch.name)
            if isinstance(load, _Comparison):
                load.source, load.tolerance_bp = fetch.name, source.tolerance_bp
            load.store(feeds)
            if (count := sum(feed.count for feed in feeds)) < arrival.least_rows:
                raise InputError(f"It has {counted(count, 'row')}, and `least_rows` asks for {arrival.least_rows:,}.")
            if source.check_only:  # nothing is to take these for rows of the datasets themselves
                load.report.counts = {f"{name} to compare": counts for name, counts in load.counts.items()}
            else:
                load.query_the_implausible(arrival.options.accept_suspect_prices)
                load.report.preview = preview(db, load.load_id, load.counts, levels=fetch.is_dry_run)
            for path, file in () if fetch.is_dry_run else files.items():
                assert file.sha256
                copy = self._keep(path, file, "loaded")
                loading.add_file(db, load.load_id, file.origin, file.sha256, datasets_of(path, feeds), copy)
        report = load.report
        self.loads += 1
        done = "compared" if source.check_only else "would load" if fetch.is_dry_run else "loaded"
        fetch.say(f"{fetch.name}: {done} {next(iter(arrival.files.values()))}. {' '.join(report.summary())}")
        for line in (*(f"Warning: {warning}" for warning in report.warnings), *report.preview):
            fetch.say(printable(_with_origins(line, arrival)))
        for touched in () if fetch.is_dry_run else flag_restatements(db, report.load_id):
            fetch.say(touched)
        through = load.price_span[1] if load.price_span else None
        fetch.lacks("prices", [day for day in arrival.expected if through and day > through])
        return through

    def _require_whole(self, files: dict[Path, Fetched]) -> None:
        """A file that was cut inside its last number would load, with a wrong value."""
        habits = [each.ends_line for each in self._known.values() if each.ends_line is not None]
        if habits and all(habits) and any(file.ends_line is False for file in files.values()):
            raise InputError(
                "It stops in the middle of a line, unlike this source's earlier files, so it was cut short."
            )

    def _keep(self, path: Path, file: Fetched, folder: str) -> str:
        target = site.place("inbox") / folder / "sources" / self._fetch.name / str(file.sha256)[:16] / path.name
        with reaching(target):
            copy_to(path, target)
        return str(target)


def _described(path: Path, origin: str, arrival: Arrival) -> Fetched:
    ends_line = None
    if path.suffix.lower() in _TEXT and (size := path.stat().st_size):
        with path.open("rb") as file:
            file.seek(max(size - 2, 0))
            ends_line = file.read().rstrip(b"\0").endswith((b"\n", b"\r"))
    return Fetched(origin, "loaded", arrival.day, sha256_of(path), arrival.stamp, None, ends_line)


def _is_only_a_header(path: Path) -> bool:
    return (
        path.stat().st_size < _LONGEST_HEADER
        and len(path.read_bytes().strip().splitlines()) <= 1
        and (path.suffix.lower() in _TEXT)
    )


def _with_origins(message: str, arrival: Arrival) -> str:
    """The loader knows each file only by its temporary path."""
    parts = list(Message(message).parts)
    for path, origin in arrival.files.items():
        parts = [part.replace(str(path), origin) if isinstance(part, str) else part for part in parts]
    return Message(*parts)
