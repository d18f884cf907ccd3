"""The report on a parallel run, which a team signs off before an adopted index goes live."""

from index_core.common.text import counted
from index_core.errors import name_some
from index_core.messages import command
from index_core.pipeline.session import Session
from index_core.pipeline.takeover.parallel_run import ParallelRun
from index_core.reporting.sections import Section, as_text, sections_html
from index_core.store import audit

_LEVELS = {
    "date": "Date",
    "series": "Series",
    "level": "Our level",
    "official": "Agent's level",
    "gap_bp": "Gap (bp)",
    "suspects": "Likely cause",
    "events": "Events",
}
_HOLDINGS = {
    "security_id": "Security",
    "weight": "Our weight",
    "theirs": "Agent's weight",
    "gap_points": "Gap (points)",
}


def verdict(run: ParallelRun) -> list[str]:
    missing = [f"The agent's levels are missing for {name_some(run.unmatched)}."] if run.unmatched else []
    compared = (
        f"{counted(run.closes - len(run.unmatched), 'close')} of {run.closes} since the adoption can be compared."
    )
    return [compared, *missing, *(run.disagreements or ["The latest figures that both have agree."])]


def parallel_run_html(session: Session, run: ParallelRun) -> str:
    entries = audit.entries_of(session.db, session.code, ["adopt", "go_live"])
    last = entries[-1]
    signed = (
        f"Signed off by {last.actor} at {as_text(last.occurred_at)} UTC: {last.reason}"
        if last.action == "go_live"
        else "Not yet signed off. " + command("go-live", session.code) + " records who signs it, with these findings."
    )
    levels = run.levels.table.round({"level": 4, "official": 4, "gap_bp": 3})
    sections = [
        Section("Findings", verdict(run)),
        Section("Sign-off", [signed]),
        Section("Levels", run.levels.summary, levels[list(_LEVELS)].rename(columns=_LEVELS)),
    ]
    if run.holdings:
        rows = run.holdings.table[list(_HOLDINGS)].round(6).rename(columns=_HOLDINGS)
        sections.append(Section("Constituents in the agent's latest file", run.holdings.summary, rows))
    title = f"{session.rulebook.name}: parallel run"
    return sections_html(f"Reconciliation · {session.code}", title, sections, made_up=session.markets.is_made_up())
