"""The tasks that send published files to clients."""

from datetime import timedelta
from typing import Any

from index_core.common import clock
from index_core_airflow.base import IndexCoreTask
from index_core_airflow.triggers import PublicationTrigger

# How soon a failed delivery is tried again, and a new client is noticed.
_LOOK_AGAIN = timedelta(minutes=5)


class DeliveryTask(IndexCoreTask):
    """Delivers, and then waits for the next publication, when the next run takes over.

    A client's failure needs attention, and is mailed as such. It does not fail the task, which serves all clients.
    """

    def work(self, context: Any, **kept: Any) -> Any:
        from index_core.pipeline.delivery.sending import deliver
        from index_core.store import audit
        from index_core.store.postgres.opening import open_database

        if kept:
            return
        with open_database() as db:
            seen = audit.latest_publication(db)
            for failure in deliver(db, (), self.say):
                self.log.warning("%s", failure)
        until = (clock.now() + _LOOK_AGAIN).timestamp()
        trigger = PublicationTrigger(seen, until=until, installation=self.installation)
        self.defer(trigger=trigger, method_name="resume", kwargs={"has_delivered": True})
