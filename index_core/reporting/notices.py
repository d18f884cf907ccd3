"""What clients are told: announcements of reviews, and notices of withdrawals, corrections and rule changes."""

from collections.abc import Collection
from typing import Any

import pandas as pd

from index_core.data.lookups import for_names, rows_for
from index_core.lifecycle.reviews.changes import POSITION, as_announced
from index_core.lifecycle.storage.records import Stage
from index_core.pipeline.oversight import status
from index_core.pipeline.session import Session
from index_core.reporting.plain_words import plain_column
from index_core.reporting.rendering import records, render
from index_core.reporting.review_figures import largest_first, ranks
from index_core.store.market import inputs
from index_core.store.results import publications, stages
from index_core.store.results.reports import Record

_IDENTIFIERS = ["isin", "ticker", "exchange"]
_BY_DECISION = {
    "add": "Added by a committee decision.",
    "delete": "Deleted by a committee decision.",
    "keep": "Kept by a committee decision.",
}
# How a stored reason quotes the internal reason of a decision.
_EXCLUSION = "(barred: "
_QUOTES_A_DECISION = ("Added by decision: ", "Deleted by decision: ", _EXCLUSION)


def announcement_files(session: Session, announcement: Stage) -> tuple[pd.DataFrame, str]:
    """An announcement's table of constituents and its HTML document."""
    lineage = stages.lineage(session.db, announcement.stage_id)
    announced = _announced_changes(session, lineage, announcement)
    return _table(session, lineage, announcement, announced), _page(session, lineage, announcement, announced)


def announcement_name(review: str, amendments: int) -> str:
    """Its path among the published files, without a suffix."""
    return f"reviews/{review}/{f'amendment_{amendments}' if amendments else 'announcement'}"


def announcement_html(session: Session, announcement: Stage) -> str:
    return announcement_files(session, announcement)[1]


def _page(session: Session, lineage: dict[str, Stage], announcement: Stage, announced: pd.DataFrame) -> str:
    changes = records(announced[announced["change"] != "keep"].reset_index())
    weights = largest_first(_positions(session, lineage, announcement))
    pro_forma = rows_for(announced, weights.index).assign(
        index_shares=weights["index_shares"],
        country=for_names(session.descriptions(lineage["snapshot"], "country")["country"], weights.index),
    )
    return render(
        "announcement.html",
        book=session.stored_rulebook(announcement.rulebook_id),
        made_up=session.markets.is_made_up(),
        announcement=announcement,
        notice=publications.amendment_notice(session.db, announcement),
        dates=lineage["snapshot"].details["context"]["dates"],
        pro_forma=records(pro_forma[pro_forma["new_weight"].notna()].reset_index()),
        additions=[row for row in changes if row["change"] == "add"],
        deletions=[row for row in changes if row["change"] == "delete"],
        turnover=lineage["weight"].details["turnover"],
    )


def _table(session: Session, lineage: dict[str, Stage], announcement: Stage, announced: pd.DataFrame) -> pd.DataFrame:
    terms = _positions(session, lineage, announcement)[POSITION]
    table = announced.join(terms.reindex(announced["new_weight"].dropna().index)).reset_index()
    dated = table[["security_id", "name", "change", "old_weight", "new_weight", *terms.columns, "reason"]].assign(
        review=announcement.review, effective_date=announcement.details["effective_date"]
    )
    return dated.join(table[_IDENTIFIERS])


def _positions(session: Session, lineage: dict[str, Stage], announcement: Stage) -> pd.DataFrame:
    weights = session.frame(lineage["weight"], "weights")[["weight", "raw_weight", *POSITION]]
    if joining := announcement.details.get("joining"):
        return pd.concat([weights, pd.DataFrame.from_dict(joining, "index", float)]).rename_axis("security_id")
    return weights


def _announced_changes(session: Session, lineage: dict[str, Stage], announcement: Stage) -> pd.DataFrame:
    changes = as_announced(status.named_changes(session, lineage), announcement)
    # A company that has listed since the cut-off is not in the snapshot, and a ticker may have changed since.
    rows = inputs.read_dataset(
        session.db, "securities", announcement.known_at, "security_id = ANY(:ids)", ids=changes.index.tolist()
    ).sort_values("as_of")
    in_time = rows["as_of"] <= pd.Timestamp(announcement.details["effective_date"])
    described = rows[in_time].drop_duplicates("security_id", keep="last").set_index("security_id")
    names = changes["name"].fillna(described["name"]).fillna(changes.index.to_series())
    reasons = _reasons_for_clients(session, lineage, announcement, changes)
    return changes.assign(name=names, reason=reasons).join(described[_IDENTIFIERS])


def _reasons_for_clients(
    session: Session, lineage: dict[str, Stage], announcement: Stage, changes: pd.DataFrame
) -> pd.Series:
    """The reasons in plain words. A decision's reason is internal, so clients get its notice instead, if it has one."""
    stored = dict(zip(changes.index.tolist(), changes["reason"].fillna("").tolist(), strict=True))
    notices: dict[str, str | None] = {}
    for security_id, reason, notice in publications.decision_texts(session.db, session.code, announcement.created_at):
        if security_id in stored and reason.rstrip(".") in stored[security_id]:
            notices.setdefault(security_id, notice)
    shown = plain_column(changes["reason"], ranks=ranks(session, lineage))
    for security_id, reason in stored.items():
        if security_id in notices or any(quote in reason for quote in _QUOTES_A_DECISION):
            change = str(changes.at[security_id, "change"])
            sentence = _BY_DECISION[change]
            if change == "delete" and _EXCLUSION in reason:
                sentence = _exclusion(session, lineage, security_id, reason)
            shown[security_id] = f"{sentence} {notices.get(security_id) or ''}".strip()
    return shown


def _exclusion(session: Session, lineage: dict[str, Stage], security_id: str, stored_reason: str) -> str:
    """Dates an exclusion by the `exclude` decision that the stored reason quotes."""
    snapshot = lineage["snapshot"]
    effective = pd.Timestamp(snapshot.details["context"]["dates"]["effective_date"])
    decisions = inputs.read_dataset(session.db, "decisions", snapshot.known_at, "security_id = :id", id=security_id)
    days = [
        row["effective_date"]
        for row in records(decisions)
        if (row["index"], row["decision"]) == (session.code, "exclude")
        and row["effective_date"] <= effective
        and f"{_EXCLUSION}{row['reason']};" in stored_reason
    ]
    return f"Excluded by a committee decision of {max(days):%Y-%m-%d}." if days else "Excluded by a committee decision."


def withdrawal_html(session: Session, review: str, reason: str) -> str:
    made_up = inputs.has_made_up_data(session.db)
    return render("withdrawal.html", book=session.rulebook, made_up=made_up, review=review, reason=reason)


def correction_html(session: Session, levels: list[Record], restatement: Record | None = None) -> str:
    """A correction notice. `levels` are rows of `reporting.restated_levels`: none if only holdings changed."""
    made_up = inputs.has_made_up_data(session.db)
    restatement = restatement or levels[0]
    return render("correction.html", book=session.rulebook, made_up=made_up, levels=levels, restatement=restatement)


def methodology_html(session: Session, edit: Record, studies: Collection[str] = ()) -> str:
    """`studies` are the effective dates of the changes that have an impact study."""
    details = edit["details"]
    undated = [
        change
        for change in details["changes"]
        if change["applies"] != "at once" and not (details.get("dated") and change["key"].startswith("versions"))
    ]
    made_up = inputs.has_made_up_data(session.db)
    return render(
        "methodology.html", book=session.rulebook, made_up=made_up, edit=edit, undated=undated, studies=studies
    )


def standing_html(session: Session, entry: Any) -> str:
    """The notice of a launch, a takeover or a cessation, from its entry in the audit log."""
    return render("standing.html", book=session.rulebook, made_up=inputs.has_made_up_data(session.db), entry=entry)
