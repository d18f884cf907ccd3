"""Why a security is in or out of the index at a review, and how its weight was reached."""

from dataclasses import dataclass, field
from datetime import date
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from index_core.common.text import counted, printable
from index_core.errors import InputError, WorkflowError, name_some
from index_core.lifecycle.reviews.status import review_status
from index_core.lifecycle.session import IndexSession
from index_core.messages import command
from index_core.pipeline.session import Session
from index_core.reporting.plain_words import plain, plain_steps, plain_verdicts
from index_core.reporting.rendering import records
from index_core.rules.eligibility.conditions import numbers_in_words
from index_core.rules.model.rulebook import Rulebook
from index_core.store.results import reports
from index_core.store.results.reports import Record


@dataclass(frozen=True)
class Explanation:
    """Why one security is in or out of an index at one review. Printing it gives `as_text`.

    Attributes:
        security_id: The security.
        headline: The outcome, in one sentence.
        basis: The review's dates and status.
        verdicts: For each eligibility rule, its `rule`, `description`, `value`, `threshold` and whether it `passed`.
        selection: Sentences on why it was selected or not, with its rank.
        weighting: Sentences on each step to its weight. Empty if it has none.
        measures: Sentences that give the values of the rulebook's measures.
    """

    security_id: str
    headline: str
    basis: str
    verdicts: list[Record]
    selection: list[str]
    weighting: list[str]
    measures: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        return self.as_text()

    def _repr_pretty_(self, notebook: Any, cycle: bool) -> None:
        notebook.text(self.as_text())

    def as_text(self) -> str:
        """The whole explanation, as `indexctl explain` prints it."""
        rules = [
            f"{'Met' if v['passed'] else 'NOT MET'}: {v['description']}. "
            f"Value: {v['value']}. Required: {v['threshold']}."
            for v in self.verdicts
        ]
        lines = [printable(self.headline), self.basis]
        parts = {"Measures": self.measures, "Eligibility": rules, "Selection": self.selection, "Weight": self.weighting}
        for title, sentences in parts.items():
            lines += ["", title, *(f"  {printable(sentence)}" for sentence in sentences)] if sentences else []
        return "\n".join(lines)

    def as_table(self) -> pd.DataFrame:
        """A row for each sentence or rule, with `stage, rule, description, value, threshold, passed`."""
        rows = [{"stage": "result", "description": self.headline}]
        rows += [{"stage": "snapshot", "description": sentence} for sentence in self.measures]
        rows += [{"stage": "screen"} | verdict for verdict in self.verdicts]
        rows += [{"stage": "select", "description": sentence} for sentence in self.selection]
        rows += [{"stage": "weight", "description": sentence} for sentence in self.weighting]
        return pd.DataFrame(rows, columns=["stage", "rule", "description", "value", "threshold", "passed"])


def best_matches(session: Session, text: str, limit: int = 25) -> list[Record]:
    """Finds securities by identifier, or else by ticker or ISIN, or else by part of the name."""
    found = reports.find_securities(session.db, text.strip(), limit)
    return [security for security in found if security["match"] == found[0]["match"]]


def one_match(session: Session, security: str) -> Record:
    """The one security that the text identifies. It is an error if none or several do."""
    matches = best_matches(session, security)
    if len(session.identifiers.on(date.min).of_all(match["security_id"] for match in matches)) != 1:
        named = name_some(f"{match['security_id']} ({match['name']})" for match in matches)
        raise InputError(
            f"{security!r} fits {named}. Give one identifier."
            if matches
            else f"No security has the identifier, ticker, ISIN or name {security!r}. Look it up with "
            + command("export", "securities")
            + "."
        )
    return matches[0]


def explain(session: Session, review: str, security: str) -> Explanation:
    match = one_match(session, security)
    return explanation_of(session, review, match["security_id"], match["name"])


def explanation_of(session: IndexSession, review: str, security_id: str, name: str) -> Explanation:
    found = review_status(session, review)
    if "screen" not in found.stages:
        raise WorkflowError(
            f"Review {session.code} {review} has not screened its candidates. Run it with "
            + command("review", session.code, review)
            + "."
        )
    dates = found.plan.scheduled
    identifiers = session.identifiers
    security_id = identifiers.on(dates.cut_off, session.frame(found.stages["snapshot"], "facts").index).of(security_id)

    def row(stage: str, frame: str) -> Record | None:
        rows = session.frame(found.stages[stage], frame) if stage in found.stages else pd.DataFrame()
        return next(iter(records(rows[rows.index == security_id])), None)

    every = session.frame(found.stages["screen"], "verdicts")
    verdicts = records(plain_verdicts(every[every["security_id"] == security_id]))
    choice = row("select", "choices")
    weight = row("weight", "weights")
    change = row("weight", "changes")
    subject = f"{(row('snapshot', 'facts') or {}).get('name') or name} ({security_id})"
    failed = [verdict["description"] for verdict in verdicts if not verdict["passed"]]
    if change:
        headline = f"{subject} {_outcome(change, session.code)} at the {review} review."
    elif choice and choice["selected"]:
        headline = f"{subject} is selected for {session.code} at the {review} review, and has no weight in it yet."
    elif choice or failed:
        why = f"it does not meet {counted(len(failed), 'rule')}" if failed else "it is eligible, but was not selected"
        headline = f"{subject} is not in {session.code} at the {review} review: {why}."
    elif verdicts:
        headline = f"{subject} is eligible for {session.code} at the {review} review, whose selection has not run."
    elif dates.reference_date is None:
        headline = f"{subject} is not in {session.code}: the {review} review only rebalances the existing constituents."
    else:
        headline = (
            f"{subject} was not in the universe of {session.code} at the {review} review: "
            "it was not listed and priced then."
        )
    screened = f"screens on data to {dates.reference_date}" if dates.reference_date else "screens nothing"
    dates_and_status = (
        f"The review {screened}, weights at the close of {dates.weighting_date} and takes effect on "
        f"{found.plan.effective_date}. Status: {found.state}."
    )
    for (_, old), (since, new) in pairwise(identifiers.history_of(security_id)):
        dates_and_status += f" Its identifier changes from {old} to {new} on {since}."
    rules = session.stored_rulebook(found.stages["snapshot"].rulebook_id).for_review(dates)
    measures = _measures(rules, row("snapshot", "facts"))
    return Explanation(
        security_id, headline, dates_and_status, verdicts, _selection(choice, change), _weighting(weight), measures
    )


def _measures(rulebook: Rulebook, facts: Record | None) -> list[str]:
    """The measures' values. One that a screen already shows is left out, unless it has a formula to explain."""
    screened = {use.field for rule in rulebook.eligibility.screens.values() for use in rule.uses("")}
    sentences = []
    for name in rulebook.measures_used if facts else ():
        measure = rulebook.measures[name]
        label = rulebook.fields[name].label
        value = (facts or {}).get(name)
        how = measure.formula or (measure.kind == "z_score" and f"the z-score of {', '.join(measure.of)}")
        if how or name not in screened:
            shown = "no value" if value is None else numbers_in_words(np.array([value]), [])[0]
            sentences.append(f"{label[0].upper()}{label[1:]}{f', which is {how}' if how else ''}: {shown}.")
    return sentences


def _outcome(change: Record, code: str) -> str:
    if change["change"] == "delete":
        return f"leaves {code}"
    if change["new_weight"] is None:
        return f"is held in {code} as a spin-off of a constituent"
    return f"{'joins' if change['change'] == 'add' else 'stays in'} {code} with a weight of {change['new_weight']:.4%}"


def _selection(choice: Record | None, change: Record | None) -> list[str]:
    rank = choice["rank"] if choice else None
    sentences = [plain(row["reason"], rank=rank) for row in (choice, change) if row]
    if rank is not None:
        sentences.append(f"Rank: {rank:,.0f}.")
    if choice and choice["reserve_rank"] is not None:
        sentences.append(f"It is number {choice['reserve_rank']:,.0f} on the list of replacements.")
    return [sentence for sentence in dict.fromkeys(sentences) if sentence]


def _weighting(weight: Record | None) -> list[str]:
    if weight is None:
        return []
    cap = f", under a cap of {weight['cap']:.2%}" if weight["cap"] is not None else ""
    shares = format(weight["index_shares"], ",.0f" if weight["index_shares"] >= 1e5 else ",.6g")
    return [
        *plain_steps(weight["steps"]),
        f"From {weight['raw_weight']:.4%} before capping to {weight['weight']:.4%}{cap}: {shares} "
        f"index shares at the closing price of {weight['price']:,.10g} on {weight['priced_on'].date()}.",
    ]
