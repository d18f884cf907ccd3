"""A review DAG and a daily DAG for each rulebook. Parsing this file needs no database."""

from datetime import UTC, date, datetime
from typing import Any

from airflow.sdk import DAG, AssetAny, AssetOrTimeSchedule, CronTriggerTimetable, Param, chain, get_parsing_context

from index_core.common import clock
from index_core.rules.catalog import all_rulebooks
from index_core.rules.rulebook import Rulebook
from index_core_airflow.base import INPUTS, TASK_DEFAULTS, basket_asset, dag_id, levels_asset
from index_core_airflow.daily_tasks import CLOSE_DEADLINE, CloseTask
from index_core_airflow.links import page_url
from index_core_airflow.review_tasks import ApprovalTask, StageTask
from index_core_airflow.timetable import ReviewTimetable

_DEADLINE: datetime = clock.after_the_close(date(2000, 1, 1)) + CLOSE_DEADLINE
# Weekends too: some exchanges open then. After a day that is no session there is nothing to insist on.
_AFTER_EACH_DAY = CronTriggerTimetable(f"{_DEADLINE.minute} {_DEADLINE.hour} * * *", timezone=str(UTC))
_TASK_DOCS = {
    "snapshot": "Freezes the universe and its facts at the cut-off. After a correction, rerun from here.",
    "screen": "Gives each candidate a verdict on each rule of eligibility.",
    "select": "Ranks the eligible names and chooses the members, following any decisions.",
    "weight": "Weights the members at the weighting close, applies the limits, and lists the changes.",
    "approve": "Waits under Required Actions, or on the review's page, for an answer about this exact basket.",
    "announce": "On the announcement date, publishes the approved basket to clients.",
    "implement": "After the implementation close, puts the basket in force, adjusted for its corporate actions.",
    "close": "Closes and publishes each day whose data is complete and passes the gate. It waits for late data.",
}
_REVIEW_DOC = """One run a review of [{code}]({page}), from its cut-off to its implementation.

Each stage waits for its date and its data, and then must pass its gate. If a task fails, its **Explain** link leads
to the page that shows why, where it can be mended. Clearing a task reruns its stage. Marking one as successful skips
nothing."""
_DAILY_DOC = """Closes [{code}]({page}) when inputs arrive, and at 03:15 UTC insists on the day before.

If a close is refused, the task's **Explain** link leads to the page that shows why. It resumes once that is mended."""


def settings(rulebook: Rulebook, kind: str) -> dict[str, object]:
    notify = rulebook.in_force(clock.today()).approval.notify
    return {
        "dag_id": dag_id(rulebook.code, kind),
        "doc_md": {"review": _REVIEW_DOC, "daily": _DAILY_DOC}[kind].format(
            code=rulebook.code, page=page_url(rulebook.code)
        ),
        "tags": [rulebook.code, kind],
        "default_args": TASK_DEFAULTS | {"notify": notify},
        "is_paused_upon_creation": False,
    }


def task(name: str, rulebook: Rulebook) -> dict[str, Any]:
    return {"task_id": name, "index": rulebook.code, "doc_md": _TASK_DOCS[name]}


def review_dag(rulebook: Rulebook) -> None:
    review = Param(
        None,
        type=["null", "string"],
        pattern=r"^(\d{4}-\d{2})?$",
        title="Review",
        description="A review's month, as YYYY-MM. Empty means the one under way.",
    )
    with DAG(
        **settings(rulebook, "review"),
        description=f"Reviews {rulebook.name}. Clear a task to rerun its stage.",
        schedule=ReviewTimetable(rulebook.source),
        params={"review": review},
    ):
        chain(
            *(StageTask(**task(stage, rulebook)) for stage in ("snapshot", "screen", "select", "weight")),
            ApprovalTask(**task("approve", rulebook)),
            StageTask(**task("announce", rulebook)),
            StageTask(**task("implement", rulebook), outlets=[basket_asset(rulebook.code)]),
        )


def daily_dag(rulebook: Rulebook) -> None:
    news = [INPUTS, basket_asset(rulebook.code), *map(levels_asset, rulebook.calculation.other_indexes)]
    with DAG(
        **settings(rulebook, "daily"),
        description=f"Closes {rulebook.name} and publishes its files, catching up any missed days.",
        schedule=AssetOrTimeSchedule(timetable=_AFTER_EACH_DAY, assets=AssetAny(*news)),
        max_active_runs=1,
    ):
        CloseTask(**task("close", rulebook), outlets=[levels_asset(rulebook.code)])


# A worker builds only the DAG whose task it is about to run.
wanted = get_parsing_context().dag_id
for book in all_rulebooks()[0]:
    if book.schedule and wanted in (None, dag_id(book.code, "review")):
        review_dag(book)
    if wanted in (None, dag_id(book.code, "daily")):
        daily_dag(book)
