"""A review DAG and a daily DAG for each rulebook, and for many one that closes them in batches.

Parsing this file needs no database.
"""

import gc
from collections.abc import Iterable
from datetime import UTC, date, datetime, timedelta
from typing import Any

from airflow.sdk import (
    DAG,
    Asset,
    AssetAny,
    AssetOrTimeSchedule,
    CronTriggerTimetable,
    Param,
    chain,
    get_parsing_context,
)

from index_core.common import clock
from index_core.rules.catalog import all_rulebooks, find_rulebooks
from index_core.rules.model.rulebook import Rulebook
from index_core.services.batches import deadline_of, is_batched
from index_core_airflow.base import INPUTS, TASK_DEFAULTS, basket_asset, dag_id, left_over_asset, levels_asset
from index_core_airflow.batch_tasks import OUTCOMES, BatchTask, PlanTask
from index_core_airflow.daily_tasks import CloseTask
from index_core_airflow.links import page_url
from index_core_airflow.review_tasks import ApprovalTask, StageTask
from index_core_airflow.timetable import ReviewTimetable

_CLOSES = "closes"
# The next run waits for this one, so an index that hangs must not hold its batch for good.
_LONGEST_BATCH = timedelta(minutes=15)
_DEADLINE: datetime = deadline_of(date(2000, 1, 1))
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
_BATCHED_DOC = """[{code}]({page}) closes with others in the `closes` DAG, unless this one is paused.

This one runs when a batch could not close it, when its basket or an index that it reads has changed, and when it is
triggered. If a close is refused, the task's **Explain** link leads to the page that shows why."""
_CLOSES_DOC = """Closes all indexes in batches when inputs arrive, and at 03:15 UTC insists on the day before.

An index that fails, is busy or is late holds up no other. It is left to its own `CODE_daily` DAG, where it waits, sends
mail and is rerun. Pausing that DAG stops the index's closes here too."""


def settings(rulebook: Rulebook, kind: str, doc: str) -> dict[str, object]:
    notify = rulebook.in_force(clock.today()).approval.notify
    return {
        "dag_id": dag_id(rulebook.code, kind),
        "doc_md": doc.format(code=rulebook.code, page=page_url(rulebook.code)),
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
        **settings(rulebook, "review", _REVIEW_DOC),
        description=f"Reviews {rulebook.name}. Clear a task to rerun its stage.",
        schedule=ReviewTimetable(rulebook.source),
    ) as dag:
        chain(
            *(StageTask(**task(stage, rulebook)) for stage in ("snapshot", "screen", "select", "weight")),
            ApprovalTask(**task("approve", rulebook)),
            StageTask(**task("announce", rulebook)),
            StageTask(**task("implement", rulebook), outlets=[basket_asset(rulebook.code)]),
        )
    # Only now, or each task would get a copy, and checking those is a third of the time that this file takes.
    dag.params["review"] = review


def daily_dag(rulebook: Rulebook, batched: bool) -> None:
    own_news = [basket_asset(rulebook.code), *map(levels_asset, rulebook.calculation.other_indexes)]
    with DAG(
        **settings(rulebook, "daily", _BATCHED_DOC if batched else _DAILY_DOC),
        description=f"Closes {rulebook.name} and publishes its files, catching up any missed days.",
        schedule=AssetAny(left_over_asset(rulebook.code), *own_news) if batched else on_inputs_and_at_night(*own_news),
        max_active_runs=1,
    ):
        CloseTask(**task("close", rulebook), outlets=[levels_asset(rulebook.code)])


def closes_dag() -> None:
    with DAG(
        _CLOSES,
        description="Closes all indexes in batches, and leaves any that cannot close to its own DAG.",
        doc_md=_CLOSES_DOC,
        schedule=on_inputs_and_at_night(),
        max_active_runs=1,
        max_active_tasks=1024,
        tags=["daily"],
        default_args=TASK_DEFAULTS | {"notify_everyone": True},
        is_paused_upon_creation=False,
    ):
        plan = PlanTask(task_id="plan", doc_md="Divides the launched indexes into batches.")
        BatchTask.partial(
            task_id="close",
            outlets=[OUTCOMES],
            execution_timeout=_LONGEST_BATCH,
            doc_md="Closes and publishes one batch. Its log says which indexes wait, and which were left and why.",
        ).expand(codes=plan.output)


def on_inputs_and_at_night(*other_news: Asset) -> AssetOrTimeSchedule:
    return AssetOrTimeSchedule(timetable=_AFTER_EACH_DAY, assets=AssetAny(INPUTS, *other_news))


def index_dags(rulebooks: Iterable[Rulebook], only: str | None = None) -> None:
    batched = is_batched()
    for book in rulebooks:
        if book.schedule and only in (None, dag_id(book.code, "review")):
            review_dag(book)
        if only in (None, dag_id(book.code, "daily")):
            daily_dag(book, batched)
    if batched and not only:
        closes_dag()


# A worker builds only the DAG whose task it is about to run, and reads only that rulebook.
wanted = get_parsing_context().dag_id
if wanted == _CLOSES:
    closes_dag()
elif wanted:
    index_dags(find_rulebooks([wanted.rpartition("_")[0].upper()])[0].values(), wanted)
else:
    gc.disable()  # all that is built here is kept, so collections would only walk it again and again
    try:
        index_dags(all_rulebooks()[0])
    finally:
        gc.enable()
