"""A review DAG and a daily DAG for each index, and for many indexes one that closes them in batches."""

from collections.abc import Iterable
from datetime import timedelta
from typing import Any

from airflow.sdk import (
    DAG,
    AssetAny,
    AssetOrTimeSchedule,
    CronTriggerTimetable,
    Param,
    chain,
)

from index_core.common import clock
from index_core.rules.model.operations import USUAL_DEADLINE, Deadline
from index_core.rules.model.rulebook import Rulebook
from index_core_airflow.base import basket_asset, inputs_asset, left_over_asset, levels_asset
from index_core_airflow.batch_tasks import BatchTask, PlanTask, outcomes_alias
from index_core_airflow.dags.common import DagMaker
from index_core_airflow.daily_tasks import CloseTask
from index_core_airflow.links import page_url
from index_core_airflow.review_tasks import ApprovalTask, StageTask
from index_core_airflow.timetable import ReviewTimetable

CLOSES = "closes"
# The next run waits for this one, so an index that hangs must not hold its batch for good.
_LONGEST_BATCH = timedelta(minutes=15)
_TASK_DOCS = {
    "snapshot": "Records the universe and its data as of the reference date. After a correction, rerun from here.",
    "screen": "Tests each candidate against each eligibility screen.",
    "select": "Ranks the eligible securities and selects the constituents, following any committee decisions.",
    "weight": "Weights the constituents on the weighting date, applies the caps, and lists the changes.",
    "approve": "Waits under Required Actions, or on the review's page, for approval of exactly these weights.",
    "announce": "On the announcement date, publishes the approved constituents and weights to clients.",
    "implement": "After the implementation close, rebalances to the new index shares, adjusted for corporate actions.",
    "close": "Calculates and publishes each day whose data is complete and passes its checks. It waits for late data.",
}
_REVIEW_DOC = """One run a review of [{code}]({page}), from its cut-off to its implementation.

Each stage waits for its date and its data, and then must pass its checks. If a task fails, its **Explain** link leads
to the page that shows why, where it can be mended. Clearing a task reruns its stage. Marking one as successful skips
nothing."""
_DAILY_DOC = """Closes [{code}]({page}) when inputs arrive. At {deadline}, its deadline, it insists on that day.

If a close is refused, the task's **Explain** link leads to the page that shows why. It resumes once that is mended."""
_BATCHED_DOC = """[{code}]({page}) closes with others in the `closes` DAG, unless this one is paused.

This one runs when a batch could not close it, after a rebalance or a close of an index that it reads, and when it is
triggered. If a close is refused, the task's **Explain** link leads to the page that shows why."""
_CLOSES_DOC = """Closes all indexes in batches when inputs arrive, and at 03:15 UTC insists on the day before.

An index that fails, is busy or is late holds up no other. It is left to its own `CODE_daily` DAG, where it waits, sends
mail and is rerun. Pausing that DAG stops the index's closes here too."""


def index_dag(make: DagMaker, rulebook: Rulebook, kind: str, doc: str, **settings: Any) -> DAG:
    notify = rulebook.in_force(clock.today()).approval.notify
    due = rulebook.publish_by
    doc = doc.format(code=rulebook.code, page=page_url(rulebook.code), deadline=f"{due.time:%H:%M} {due.zone}")
    return make(f"{rulebook.code.lower()}_{kind}", [rulebook.code, kind], {"notify": notify}, doc_md=doc, **settings)


def task(name: str, rulebook: Rulebook) -> dict[str, Any]:
    return {"task_id": name, "index": rulebook.code, "doc_md": _TASK_DOCS[name]}


def review_dag(make: DagMaker, rulebook: Rulebook) -> None:
    review = Param(
        None,
        type=["null", "string"],
        pattern=r"^(\d{4}-\d{2})?$",
        title="Review",
        description="A review's month, as YYYY-MM. Empty means the one under way.",
    )
    with index_dag(
        make,
        rulebook,
        "review",
        _REVIEW_DOC,
        description=f"Reviews {rulebook.name}. Clear a task to rerun its stage.",
        schedule=ReviewTimetable(rulebook.source, make.installation.prefix),
    ) as dag:
        chain(
            *(StageTask(**task(stage, rulebook)) for stage in ("snapshot", "screen", "select", "weight")),
            ApprovalTask(**task("approve", rulebook)),
            StageTask(**task("announce", rulebook)),
            StageTask(**task("implement", rulebook), outlets=[basket_asset(rulebook.code)]),
        )
    # Only now, or each task would get a copy, and checking those is a third of the time that this file takes.
    dag.params["review"] = review


def daily_dag(make: DagMaker, rulebook: Rulebook, batched: bool) -> None:
    own_news = [basket_asset(rulebook.code), *map(levels_asset, rulebook.calculation.other_indexes)]
    news = AssetAny(left_over_asset(rulebook.code) if batched else inputs_asset(), *own_news)
    shares_the_deadline = batched and rulebook.publish_by == USUAL_DEADLINE
    with index_dag(
        make,
        rulebook,
        "daily",
        _BATCHED_DOC if batched else _DAILY_DOC,
        description=f"Closes {rulebook.name} and publishes its files, catching up any missed days.",
        schedule=news if shares_the_deadline else on_news_and_at(rulebook.publish_by, news),
        max_active_runs=1,
    ):
        CloseTask(**task("close", rulebook), outlets=[levels_asset(rulebook.code)])


def closes_dag(make: DagMaker) -> None:
    with make(
        CLOSES,
        ["daily"],
        {"notify_everyone": True},
        description="Closes all indexes in batches, and leaves any that cannot close to its own DAG.",
        doc_md=_CLOSES_DOC,
        schedule=on_news_and_at(USUAL_DEADLINE, AssetAny(inputs_asset())),
        max_active_runs=1,
        max_active_tasks=1024,
    ):
        plan = PlanTask(task_id="plan", doc_md="Divides the launched indexes into batches.")
        BatchTask.partial(
            task_id="close",
            outlets=[outcomes_alias()],
            execution_timeout=_LONGEST_BATCH,
            doc_md="Closes and publishes one batch. Its log says which indexes wait, and which were left and why.",
        ).expand(codes=plan.output)


def on_news_and_at(deadline: Deadline, news: AssetAny) -> AssetOrTimeSchedule:
    """Weekends too: some exchanges open then. After a day that is no session there is nothing to insist on."""
    every_day = CronTriggerTimetable(f"{deadline.time.minute} {deadline.time.hour} * * *", timezone=deadline.zone)
    return AssetOrTimeSchedule(timetable=every_day, assets=news)


def index_dags(make: DagMaker, rulebooks: Iterable[Rulebook], batched: bool, only: str | None = None) -> None:
    """`only` names the one DAG that is wanted, without the prefix."""
    for book in rulebooks:
        if book.schedule and only in (None, f"{book.code.lower()}_review"):
            review_dag(make, book)
        if only in (None, f"{book.code.lower()}_daily"):
            daily_dag(make, book, batched)
    if batched and not only:
        closes_dag(make)
