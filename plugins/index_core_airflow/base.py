"""What every Index Core task shares: retries, failure mail, and errors shown as plain messages."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime, timedelta
from typing import TYPE_CHECKING, Any, NoReturn

from airflow.sdk import Asset, BaseOperator
from airflow.sdk.exceptions import AirflowFailException

from index_core.common.identity import SCHEDULER
from index_core.errors import IndexCoreError, StoreError
from index_core_airflow.installation import Installation, current, named
from index_core_airflow.links import ExplainLink, full_url, page_url
from index_core_airflow.notices import report_failure
from index_core_airflow.triggers import NewsTrigger

if TYPE_CHECKING:
    from index_core.pipeline.session import Session

# Only a lost worker or database is retried, for ten minutes or more in all. Every step is safe to repeat.
RETRIES = 5
TASK_DEFAULTS = {
    "owner": "index operations",
    "retries": RETRIES,
    "retry_delay": timedelta(seconds=20),
    "retry_exponential_backoff": 2.0,
    "on_failure_callback": report_failure,
}


def inputs_asset() -> Asset:
    return Asset(named("index_core.inputs"))


def basket_asset(code: str) -> Asset:
    """A review of the index has been implemented, or something that held up its closes has been put right."""
    return Asset(named(f"index_core.basket.{code}"))


def levels_asset(code: str) -> Asset:
    return Asset(named(f"index_core.levels.{code}"))


def left_over_asset(code: str) -> Asset:
    """A batch could not close the index, and leaves it to its own DAG."""
    return Asset(named(f"index_core.left_over.{code}"))


def dag_id(code: str, kind: str) -> str:
    return named(f"{code.lower()}_{kind}")


class IndexCoreTask(BaseOperator):
    """Subclasses write `work`, which runs again from its start after each wait."""

    operator_extra_links = (ExplainLink(),)

    def __init__(
        self,
        *,
        notify: Sequence[str] = (),
        notify_everyone: bool = False,
        installation: dict[str, Any] | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.notify = notify
        self.notify_everyone = notify_everyone
        self.installation = installation or {}
        self.page = page_url()

    def work(self, context: Any, **kept: Any) -> Any:
        raise NotImplementedError

    def execute(self, context: Any) -> Any:
        return self.resume(context)

    def resume(self, context: Any, event: Any = None, **kept: Any) -> Any:
        with self.plain_errors():
            Installation(**self.installation).activate()
            return self.work(context, **kept)

    @contextmanager
    def plain_errors(self) -> Iterator[None]:
        try:
            yield
        except StoreError:
            raise
        except IndexCoreError as error:
            self.log.error("%s\nSee %s", error, full_url(self.page))
            raise AirflowFailException(str(error)) from None

    @contextmanager
    def session(self, index: str, actor: str = SCHEDULER, review: str | None = None) -> Iterator["Session"]:
        from index_core.pipeline.session import open_session

        current().require_index(index)
        with open_session(index, actor, self.say) as session:
            self.page = page_url(session.code, *(("reviews", review) if review else ()))
            yield session

    def say(self, message: str) -> None:
        self.log.info("%s", message)

    def wait_for_news(self, seen: int, index: str, until: datetime | None, **kept: Any) -> NoReturn:
        trigger = NewsTrigger(seen, index, until.timestamp() if until else None, installation=self.installation)
        raise self.defer(trigger=trigger, method_name="resume", kwargs=kept)
