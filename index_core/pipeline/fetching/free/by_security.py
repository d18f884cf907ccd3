"""Asks a service about one security after another, and loads the answers a batch at a time."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from datetime import date, timedelta

import pandas as pd
from pydantic import Field

from index_core.common import clock
from index_core.data.exchanges import COUNTRY_OF
from index_core.errors import InputError, MissingDataError, name_some
from index_core.messages import command
from index_core.pipeline.fetching.base import Arrival, Fetch
from index_core.pipeline.fetching.free.service import Service, StillLimitedError, Tables
from index_core.remote.access import RemoteError
from index_core.store.market.coverage import Coverage

_BATCH = 25
# So many failures in a row are the service's trouble, and not one symbol's.
_MOST_FAILURES = 5


def is_us(security: Coverage) -> bool:
    return COUNTRY_OF.get(security.exchange) == "US"


def has_ended(security: Coverage) -> bool:
    return security.ended is not None and security.ended <= clock.today()


def one_per_company(securities: Sequence[Coverage], company: Callable[[Coverage], Hashable]) -> list[Coverage]:
    """The share class that bears each company's count: the one that has counts already, or else the most traded."""
    ranked = sorted(securities, key=lambda each: (each.last_counted or date.min, each.average_volume or 0))
    return sorted({company(each): each for each in ranked}.values(), key=lambda each: each.security_id)


class BySecurity(Service):
    # The `security_id` of each security to fetch.
    symbols: tuple[str, ...] = ()
    # The service's symbol, by `security_id`, where it is not the ticker.
    spelled: dict[str, str] = Field(default_factory=dict)

    def symbol(self, security: Coverage) -> str:
        usual = security.ticker.replace(".", "-").replace("/", "-") if is_us(security) else security.ticker
        return self.spelled.get(security.security_id, usual)

    def named(self, fetch: Fetch, stored: Sequence[Coverage]) -> list[Coverage]:
        """The securities in `symbols`. Without that key, the US listings that have prices."""
        if not self.symbols:
            return self.priced(stored)
        if unknown := sorted(set(self.symbols) - {each.security_id for each in stored}):
            fetch.problems.append(
                f"`symbols` names {name_some(unknown)}, not among the securities. Load them, or take them out."
            )
        return [each for each in stored if each.security_id in self.symbols]

    def priced(self, stored: Sequence[Coverage]) -> list[Coverage]:
        listings = [each for each in stored if is_us(each) and each.security_type != "index"]
        return [each for each in listings if each.last_priced or each.renamed]

    def needing_counts(self, fetch: Fetch, securities: Sequence[Coverage]) -> list[Coverage]:
        """Leaves out those counted in the last hours, so that an interrupted fetch goes on where it stopped."""
        if fetch.is_asked or self.check_only:
            return list(securities)
        recently = clock.now() - timedelta(hours=12)
        return [each for each in securities if not (each.count_loaded_at and each.count_loaded_at > recently)]

    def each(
        self, fetch: Fetch, securities: Sequence[Coverage], tables_of: Callable[[Coverage], Tables]
    ) -> Iterator[Arrival]:
        """`tables_of` raises `MissingDataError` for trouble that is one security's alone."""
        batch: dict[str, Tables] = {}
        troubles: dict[str, list[str]] = defaultdict(list)
        failures = 0
        for done, security in enumerate(securities, 1):
            try:
                batch[security.security_id] = tables_of(security)
                failures = 0
            except MissingDataError as trouble:
                troubles[trouble.message].append(security.security_id)
            except (InputError, RemoteError) as failure:
                troubles[failure.message].append(security.security_id)
                failures = _MOST_FAILURES if isinstance(failure, StillLimitedError) else failures + 1
            if failures == _MOST_FAILURES and done < len(securities):
                fetch.problems.append(
                    f"It stopped with {len(securities) - done:,} of {len(securities):,} securities still to ask for. "
                    "What has come is kept, and " + command("fetch", fetch.name) + " goes on from there."
                )
                break
            if done % _BATCH == 0 or done == len(securities):
                fetch.say(f"{fetch.name}: {done:,} of {len(securities):,} securities")
                yield from self._loaded(fetch, batch)
                batch = {}
        yield from self._loaded(fetch, batch)
        fetch.problems += [f"{name_some(names)}: " + message for message, names in troubles.items()]

    def _loaded(self, fetch: Fetch, batch: dict[str, Tables]) -> Iterator[Arrival]:
        parts = defaultdict(list)
        for security_id, tables in batch.items():
            for dataset, rows in tables.items():
                if len(rows):
                    parts[dataset].append(rows.assign(security_id=security_id))
        if not parts:
            return
        joined = {dataset: pd.concat(frames) for dataset, frames in parts.items()}
        names = list(batch)
        origin = names[0] if len(names) == 1 else f"{names[0]}..{names[-1]}"
        arrival = self.arrival(fetch, joined, origin, joined["prices"]["date"].max() if "prices" in joined else None)
        known_problems = len(fetch.problems)
        yield arrival
        if arrival.refusal and len(batch) > 1:
            # Singly, the sound ones get in, and the others are refused again.
            del fetch.problems[known_problems:]
            for security_id, tables in batch.items():
                yield from self._loaded(fetch, {security_id: tables})
