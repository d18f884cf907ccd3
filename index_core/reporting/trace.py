"""Traces one close back to its inputs: each row that it used, with its load, file and person."""

from collections.abc import Iterator, Sequence
from datetime import date, timedelta
from hashlib import sha256
from typing import Any

import pandas as pd

from index_core.data.datasets import ALWAYS, DATASETS, MINOR_UNITS
from index_core.errors import InputError
from index_core.lifecycle.closes.calculator import Calculator
from index_core.lifecycle.storage.records import StoredCalculation
from index_core.messages import command
from index_core.pipeline.session import Session
from index_core.reporting.rendering import series_label
from index_core.reporting.sections import Section, as_text, sections_html
from index_core.store import audit
from index_core.store.market.provenance import rows_in_force

_COLUMNS = ["dataset", "subject", "date", "value", "load_id", "loaded_at", "loaded_by", "source", "sha256"]
_DAY = timedelta(1)


def inputs_of(session: Session, day: date) -> pd.DataFrame:
    """The rows as they were known when the close was calculated, even if they have been corrected since."""
    rows = []
    for name, row in _rows(session, _calculation(session, day), day):
        dataset = DATASETS[name]
        given = {column: row.given[column] for column in dataset.columns if row.given.get(column, "") != ""}
        dated = given.pop(dataset.date_column)
        subject = " ".join(str(given.pop(column)) for column in dataset.key if column in given)
        value = ", ".join(f"{column} {as_text(each)}" for column, each in given.items())
        rows.append((name, subject, None if dated == str(ALWAYS)[:10] else dated, value, *row[1:]))
    return pd.DataFrame(rows, columns=_COLUMNS)


def trace_html(session: Session, day: date, inputs: pd.DataFrame) -> str:
    stored = _calculation(session, day)
    levels = session.ledger.closed("levels", day, day)
    changes = session.ledger.closed("divisor_changes", day, day)
    loads = inputs.drop_duplicates(["load_id", "source"]).sort_values("load_id")
    waivers = [
        (entry.details["check"], entry.details["row"], entry.actor, entry.reason)
        for entry in audit.entries_of(session.db, session.code, ["waive"])
        if entry.details["row"].endswith(str(day))
    ]
    linked = [f"{row.index_code} {row.series} at {row.level:,.10g}" for row in stored.linked_levels if row.day == day]
    sections = [
        Section(
            "Levels",
            [*_provenance(session, stored, day), *(f"It blends {each}." for each in linked)],
            _headed(levels.assign(series=levels["series"].map(series_label)), "series", "level", "divisor"),
        ),
        Section(
            "Adjustments before the open", (), _headed(changes, "series", "security_id", "detail", "divisor_after")
        ),
        Section("Waivers", (), pd.DataFrame(waivers, columns=["Check", "Row", "By", "Reason"])),
        Section(
            "Loads",
            ["A load that was not of a file, or that an earlier release made, has no hash."],
            _headed(loads, "load_id", "loaded_at", "loaded_by", "source", "sha256"),
        ),
        Section("Inputs", (), _headed(inputs, "dataset", "subject", "date", "value", "load_id")),
    ]
    title = f"{session.rulebook.name}: the close of {day}"
    return sections_html(f"Trace · {session.code}", title, sections, made_up=session.markets.is_made_up())


def _headed(rows: pd.DataFrame, *columns: str) -> pd.DataFrame:
    special = {"sha256": "SHA-256", "loaded_at": "Loaded (UTC)"}
    names = [special.get(name) or name.removesuffix("_id").replace("_", " ").capitalize() for name in columns]
    return rows[list(columns)].set_axis(names, axis=1)


def _calculation(session: Session, day: date) -> StoredCalculation:
    stored = session.ledger.calculation_reaching(day)
    if stored is None or session.ledger.closed("levels", day, day).empty:
        raise InputError(
            f"Index Core has calculated no close of {session.code} for {day}. For its days, see "
            + command("levels", session.code)
            + "."
        )
    return stored


def _provenance(session: Session, stored: StoredCalculation, day: date) -> Iterator[str]:
    digest = sha256(session.stored_rulebook(stored.rulebook_id).source.encode()).hexdigest()
    kind = "in a back-test" if stored.back_test else "live"
    yield (
        f"It was calculated {kind}, from the inputs as of load {stored.known_at}, under the rulebook with "
        f"SHA-256 {digest}."
    )
    basket_id = [each.basket_id for each in session.ledger.calculations() if each.basket_id and each.first_date <= day][
        -1
    ]
    stages = session.ledger.lineage(basket_id)
    if stages["snapshot"].context.adopted:
        origin = "the calculation agent's portfolio"
    else:
        origin = (
            f"review {stages['weight'].review}, approved by {' and '.join(stages['announce'].details['approved_by'])}"
        )
    yield f"Its index shares come from {origin}, as adjusted at each close since."


def _rows(session: Session, stored: StoredCalculation, day: date) -> Iterator[tuple[str, Any]]:
    rules = Calculator.as_it_was(session, stored).spec_on(day).rules
    before = session.ledger.holdings_on(day - _DAY)
    since = before["date"].iloc[0].date() if len(before) else day - _DAY
    held = {"security_id": sorted({*before.index, *session.ledger.holdings_on(day).index})}
    # Earlier rows may be under an earlier identifier.
    ever = {"security_id": sorted(session.markets.identifiers(stored.known_at).every(held["security_id"]))}
    own = {"index": [session.code]}

    def latest(name: str, **among: Sequence[str]) -> list[Any]:
        return rows_in_force(session.db, name, stored.known_at, day, among)

    securities = latest("securities", **held)
    listed = {row.given["currency"] for row in securities}
    used = {MINOR_UNITS.get(unit, (unit,))[0] for unit in listed} | {session.rulebook.currency}
    used |= {currency for name in rules.derived if (currency := rules.currency_of(name))}
    currencies = sorted(used - {"USD"}) if len(used) > 1 else []
    kinds = {series.kind for series in rules.derived.values()}
    is_taxed = "net" in rules.series or rules.special_dividend_tax == "price_and_net_series"
    found = {
        "prices": latest("prices", **held),
        "fx": latest("fx", currency=currencies, fixing=[rules.fx_fixing or ""]),
        "corporate_actions": rows_in_force(session.db, "corporate_actions", stored.known_at, day, ever, since),
        "decisions": rows_in_force(session.db, "decisions", stored.known_at, day, own, since),
        "baskets": rows_in_force(session.db, "baskets", stored.known_at, day, own, since),
        "securities": securities,
        "withholding_tax": latest(
            "withholding_tax",
            country=[r.given.get("country", "") for r in securities] * is_taxed,
            table=[rules.withholding_table or ""],
        ),
        "attributes": latest("attributes", attribute=sorted(rules.attribute_names), **ever),
        "shares": latest("shares", **ever) if rules.share_changes else [],
        "fx_forwards": latest("fx_forwards", currency=currencies) if "hedged" in kinds else [],
        "interest_rates": latest(
            "interest_rates",
            rate_id=[rate for each in rules.derived.values() if (rate := getattr(each, "interest", None))],
        ),
    }
    return ((name, row) for name, rows in found.items() for row in rows)
