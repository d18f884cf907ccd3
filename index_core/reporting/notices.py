"""Announcements of reviews, and notices of corrections."""

from datetime import datetime

import pandas as pd

from index_core.data.lookups import for_names, rows_for
from index_core.lifecycle.reviews.changes import POSITION, as_announced
from index_core.lifecycle.storage.records import Stage
from index_core.pipeline.oversight import status
from index_core.pipeline.session import Session
from index_core.reporting.rendering import records, render
from index_core.reporting.review_figures import largest_first
from index_core.store.market import inputs
from index_core.store.results import publications, stages
from index_core.store.results.reports import Record

_IDENTIFIERS = ["isin", "ticker", "exchange"]
_BY_DECISION = {
    "add": "Added by a decision of the index's administrator.",
    "delete": "Deleted by a decision of the index's administrator.",
    "keep": "Kept by a decision of the index's administrator.",
}


def announcement_files(session: Session, announcement: Stage) -> tuple[pd.DataFrame, str]:
    """Its table and its page."""
    line = stages.lineage(session.db, announcement.stage_id)
    announced = _announced_changes(session, line, announcement)
    return _table(session, line, announcement, announced), _page(session, line, announcement, announced)


def announcement_html(session: Session, announcement: Stage) -> str:
    return announcement_files(session, announcement)[1]


def _page(session: Session, line: dict[str, Stage], announcement: Stage, announced: pd.DataFrame) -> str:
    changes = records(announced[announced["change"] != "keep"].reset_index())
    weights = largest_first(_positions(session, line, announcement))
    basket = rows_for(announced, weights.index).assign(
        index_shares=weights["index_shares"],
        country=for_names(session.descriptions(line["snapshot"], "country")["country"], weights.index),
    )
    return render(
        "announcement.html",
        book=session.stored_rulebook(announcement.rulebook_id),
        made_up=session.markets.is_made_up(),
        announcement=announcement,
        notice=publications.amendment_notice(session.db, announcement),
        dates=line["snapshot"].details["context"]["dates"],
        basket=records(basket[basket["new_weight"].notna()].reset_index()),
        additions=[row for row in changes if row["change"] == "add"],
        deletions=[row for row in changes if row["change"] == "delete"],
        turnover=line["weight"].details["turnover"],
    )


def _table(session: Session, line: dict[str, Stage], announcement: Stage, announced: pd.DataFrame) -> pd.DataFrame:
    terms = _positions(session, line, announcement)[POSITION]
    table = announced.join(terms.reindex(announced["new_weight"].dropna().index)).reset_index()
    dated = table[["security_id", "name", "change", "old_weight", "new_weight", *terms.columns, "reason"]].assign(
        review=announcement.review, effective_date=announcement.details["effective_date"]
    )
    return dated.join(table[_IDENTIFIERS])


def _positions(session: Session, line: dict[str, Stage], announcement: Stage) -> pd.DataFrame:
    weights = session.frame(line["weight"], "weights")[["weight", "raw_weight", *POSITION]]
    if joining := announcement.details.get("joining"):
        return pd.concat([weights, pd.DataFrame.from_dict(joining, "index", float)]).rename_axis("security_id")
    return weights


def _announced_changes(session: Session, line: dict[str, Stage], announcement: Stage) -> pd.DataFrame:
    changes = as_announced(status.named_changes(session, line), announcement)
    # A company that has come since the cut-off is not in the snapshot, and a ticker may have changed since.
    rows = inputs.read_dataset(
        session.db, "securities", announcement.known_at, "security_id = ANY(:ids)", ids=changes.index.tolist()
    ).sort_values("as_of")
    in_time = rows["as_of"] <= pd.Timestamp(announcement.details["effective_date"])
    described = rows[in_time].drop_duplicates("security_id", keep="last").set_index("security_id")
    names = changes["name"].fillna(described["name"]).fillna(changes.index.to_series())
    reasons = reasons_for_clients(session, changes, announcement.created_at)
    return changes.assign(name=names, reason=reasons).join(described[_IDENTIFIERS])


def reasons_for_clients(session: Session, changes: pd.DataFrame, until: datetime) -> pd.Series:
    """The rules quote a decision's reason, which is internal. Clients get its notice instead, if it has one."""
    reasons, told = changes["reason"].astype(object), {}
    for name, reason, notice in publications.decision_texts(session.db, session.code, until):
        if name in changes.index and name not in told and reason.rstrip(".") in str(reasons[name]):
            told[name] = f"{_BY_DECISION[changes.at[name, 'change']]} {notice or ''}".strip()
    return reasons.mask(changes.index.isin(list(told)), changes.index.map(told.get))


def withdrawal_html(session: Session, review: str, reason: str) -> str:
    made_up = inputs.has_made_up_data(session.db)
    return render("withdrawal.html", book=session.rulebook, made_up=made_up, review=review, reason=reason)


def correction_html(session: Session, levels: list[Record], restatement: Record | None = None) -> str:
    """`levels` are rows of `reporting.restated_levels`. There are none if only holdings changed."""
    made_up, restatement = inputs.has_made_up_data(session.db), restatement or levels[0]
    return render("correction.html", book=session.rulebook, made_up=made_up, levels=levels, restatement=restatement)


def methodology_html(session: Session, edit: Record) -> str:
    return render("methodology.html", book=session.rulebook, made_up=inputs.has_made_up_data(session.db), edit=edit)
