"""What an approver is shown, as Markdown for Airflow or as plain text for the terminal."""

import re
from collections.abc import Callable, Sequence

import pandas as pd

from index_core.common.text import printable
from index_core.errors import name_some
from index_core.lifecycle.reviews.approval import ApprovalStatus
from index_core.lifecycle.reviews.status import review_status
from index_core.lifecycle.workflows.restate import Restatement
from index_core.pipeline.oversight import status
from index_core.pipeline.session import Session
from index_core.reporting.plain_words import plain_check
from index_core.reporting.review_figures import changes_table

_LARGEST_CHANGES = 10
_MOST_ROWS = 200


def approval_request(session: Session, review: str, *, markdown: bool, link: str | None = None) -> str:
    """Sums up a review's pro-forma for its approvers.

    With a `link` to the review's page it is only a few lines long, so that Airflow's buttons show without scrolling.
    """
    found = review_status(session, review)
    assert found.approval
    write = _Markdown() if markdown else _Plain()
    changes = changes_table(session, found.stages).reset_index()
    adds, deletes, kept = (changes[changes["change"] == kind] for kind in ("add", "delete", "keep"))
    kept = kept.dropna(subset="old_weight")
    moved = kept.loc[(kept["new_weight"] - kept["old_weight"]).abs().nlargest(_LARGEST_CHANGES).index]
    pro_forma = found.approval.basket
    plan = found.plan
    turnover = pro_forma.details["turnover"]
    outdated = status.outdated_inputs(session, found)
    checks = [(stage, plain_check(check)) for stage, check in status.notable_checks(session, found)]
    parts = [
        *([f"**{as_markdown_text(outdated)}**" if markdown else f"Warning: {printable(outdated)}"] if outdated else []),
        f"Pro-forma {found.approval.reference}, version {pro_forma.version}: "
        f"{changes['new_weight'].count()} constituents, {len(adds)} added and {len(deletes)} deleted. "
        + ("These are the index's first constituents." if turnover is None else f"One-way turnover is {turnover:.2%}."),
        f"It is due to be announced on {plan.scheduled.announcement_date}, implemented after the close of "
        f"{plan.implementation_date}, and effective on {plan.effective_date}. "
        f"Weights are at the close of {plan.scheduled.weighting_date}.",
        *_who_approves(found.approval, as_markdown_text if markdown else printable),
    ]
    if link and markdown:
        named = [
            (verb, name_some(rows["name"].fillna(rows["security_id"]), 3))
            for verb, rows in (("Added", adds), ("Deleted", deletes))
        ]
        brief = [f"{verb}: {names}." for verb, names in named if names]
        brief += [f"Warned or waived: {name_some(dict.fromkeys(c.name for _, c in checks), 4)}."] if checks else []
        lines = [" ".join(parts), as_markdown_text(" ".join(brief))]
        return "\n\n".join(
            [*filter(None, lines), f"[See the whole review, and why each security is in or out]({link})"]
        )
    parts += [
        write.section("Additions", ["Security", "Name", "Weight", "Reason"], _rows(adds, "new_weight", "reason")),
        write.section("Deletions", ["Security", "Name", "Weight", "Reason"], _rows(deletes, "old_weight", "reason")),
        write.section(
            "Largest weight changes",
            ["Security", "Name", "From", "To"],
            _rows(moved, "old_weight", "new_weight"),
        ),
        write.section(
            "Gate warnings and waivers",
            ["Stage", "Outcome", "Finding"],
            [[stage, check.outcome, str(check)] for stage, check in checks],
        ),
    ]
    return "\n\n".join(parts)


def restatement_request(preview: Restatement, reason: str) -> str:
    """Sums up a restatement for its approvers, in so few lines of Markdown that Airflow's buttons show below them."""
    moved = preview.differences.dropna()
    largest = [
        f" The largest difference is in {row.series} on {row.date:%Y-%m-%d}: {row.published:,.4f} becomes "
        f"{row.restated:,.4f}."
        for row in moved.loc[moved["difference_bp"].abs().nlargest(1).index].itertuples()
    ]
    return "\n\n".join(
        map(as_markdown_text, [f"This restates {preview.summary}{''.join(largest)}", f"Reason: {reason}"])
    )


def as_markdown_text(text: str) -> str:
    """Escapes text so that Markdown shows it as it is, with no tags, links, emphasis or table breaks."""
    return re.sub(r"([!-/:-@\[-`{-~])", r"\\\1", " ".join(text.split()))


def _who_approves(approval: ApprovalStatus, as_text: Callable[[str], str]) -> list[str]:
    given = [answer.decided_by for answer in approval.answers if answer.approved]
    sentences = [
        (approval.rules.required > 1, "Two different people must approve."),
        (approval.rules.approvers, f"The approvers are {as_text(', '.join(approval.rules.approvers))}."),
        (given, f"Approved so far by {as_text(', '.join(given))}."),
    ]
    said = " ".join(sentence for applies, sentence in sentences if applies)
    return [said] if said else []


def _rows(changes: pd.DataFrame, *columns: str) -> list[list[str]]:
    def shown(value: str | float | None) -> str:
        return "" if pd.isna(value) else f"{value:.2%}" if isinstance(value, float) else str(value)

    return [[shown(value) for value in row] for row in changes[["security_id", "name", *columns]].to_numpy()]


class _Plain:
    def section(self, title: str, header: Sequence[str], rows: list[list[str]]) -> str:
        if not rows:
            return f"{self.heading(title)}\nNone."
        more = f"\n\nAnd {len(rows) - _MOST_ROWS:,} more." if len(rows) > _MOST_ROWS else ""
        return f"{self.heading(title)}\n{self.table(header, rows[:_MOST_ROWS])}{more}"

    def heading(self, title: str) -> str:
        return f"{title}:"

    def table(self, header: Sequence[str], rows: list[list[str]]) -> str:
        lines = [header, *([printable(cell) for cell in row] for row in rows)]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        return "\n".join("  " + "  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


class _Markdown(_Plain):
    def heading(self, title: str) -> str:
        return f"#### {title}\n"

    def table(self, header: Sequence[str], rows: list[list[str]]) -> str:
        lines = [header, ["---"] * len(header), *([as_markdown_text(cell) for cell in row] for row in rows)]
        return "\n".join(f"| {' | '.join(line)} |" for line in lines)
