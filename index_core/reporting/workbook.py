"""A review as an xlsx workbook, for a committee."""

import io
from datetime import date

import pandas as pd
import xlsxwriter

from index_core.lifecycle.reviews import approval
from index_core.lifecycle.reviews.status import review_status
from index_core.pipeline.session import Session
from index_core.reporting import review_figures
from index_core.reporting.plain_words import plain_column, plain_verdicts
from index_core.store.market import inputs

_PERCENT_COLUMNS = {"weight", "raw_weight", "cap", "old_weight", "new_weight", "free_float"}
_WIDEST_COLUMN = 70
_PRO_FORMA_COLUMNS = [
    "security_id", "name", "country", "sector", "change", "old_weight", "raw_weight", "cap", "weight", "index_shares",
    "price", "currency", "fx", "steps",
]  # fmt: skip


def review_workbook(session: Session, review: str) -> bytes:
    approval_status = approval.standing(session, review)
    found = review_status(session, review)
    lineage = found.stages
    plan = found.plan
    names = session.descriptions(lineage["snapshot"], "name")
    turnover = approval_status.basket.details["turnover"]
    summary = {
        "Index": f"{session.rulebook.name} ({session.code})",
        "Review": review,
        "Status": found.state,
        "Data": "Made up" if inputs.has_made_up_data(session.db) else "As loaded",
        "Pro-forma": f"{approval_status.reference}, version {approval_status.basket.version}",
        "Reference date": plan.scheduled.reference_date,
        "Weighting date": plan.scheduled.weighting_date,
        "Announcement date": plan.scheduled.announcement_date,
        "Implementation close": plan.implementation_date,
        "Effective date": plan.effective_date,
        "One-way turnover": "None: the first constituents" if turnover is None else f"{turnover:.2%}",
        "Approved by": ", ".join(answer.decided_by for answer in approval_status.answers if answer.approved),
    }
    changes = review_figures.changes_table(session, lineage).reset_index()
    choices = session.frame(lineage["select"], "choices")
    choices = choices.assign(reason=plain_column(choices["reason"], ranks=choices["rank"]))
    verdicts = plain_verdicts(session.frame(lineage["screen"], "verdicts"))
    checks = [
        (stage, check.name, check.outcome, check.description, ", ".join(map(str, check.offenders)))
        for stage, check in review_figures.checks(session, lineage)
    ]
    return _workbook(
        {
            "Summary": pd.DataFrame(summary.items(), columns=["item", "value"]),
            "Changes": changes.loc[
                changes["change"] != "keep", ["change", "security_id", "name", "old_weight", "new_weight", "reason"]
            ],
            "Basket": review_figures.basket_table(session, lineage)[_PRO_FORMA_COLUMNS],
            "Selection": choices.join(names).sort_values("rank").reset_index(),
            "Eligibility": verdicts.sort_values("security_id", kind="stable"),
            "Funnel": pd.DataFrame(review_figures.funnel(session, lineage), columns=["step", "names_left"]),
            "Checks": pd.DataFrame(checks, columns=["stage", "check", "outcome", "description", "rows"]),
        }
    )


def _workbook(sheets: dict[str, pd.DataFrame]) -> bytes:
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        heading = book.add_format({"bold": True, "bg_color": "#E8EDF4", "bottom": 1})
        percent = book.add_format({"num_format": "0.0000%"})
        day = book.add_format({"num_format": "yyyy-mm-dd", "align": "left"})
        for title, frame in sheets.items():
            sheet = book.add_worksheet(title)
            sheet.freeze_panes(1, 0)
            sheet.autofilter(0, 0, len(frame), len(frame.columns) - 1)
            for column, (name, values) in enumerate(frame.items()):
                sheet.write_string(0, column, str(name).replace("_", " ").capitalize(), heading)
                longest = max((len(value) for value in values if isinstance(value, str)), default=0)
                sheet.set_column(column, column, min(max(longest, len(str(name)), 12) + 3, _WIDEST_COLUMN))
                for row, value in enumerate(values.astype(object), 1):
                    if isinstance(value, str):
                        sheet.write_string(row, column, value)  # `write` would take some text for a formula
                    elif pd.notna(value):
                        style = percent if name in _PERCENT_COLUMNS else day if isinstance(value, date) else None
                        sheet.write(row, column, value, style)
    return content.getvalue()
