"""Registers the review timetable, the Indexes pages and the guards of our own requests with Airflow."""

from airflow.plugins_manager import AirflowPlugin

from index_core_airflow.access import FormGuard
from index_core_airflow.early_answers import EarlyAnswers
from index_core_airflow.fresh_requests import FreshRequests
from index_core_airflow.links import PAGES_PREFIX, page_url
from index_core_airflow.pages import LazyPages
from index_core_airflow.timetable import ReviewTimetable
from index_core_airflow.waking import Waking


class IndexCorePlugin(AirflowPlugin):
    name = "index_core"
    timetables = (ReviewTimetable,)
    fastapi_apps = ({"name": "Indexes", "url_prefix": PAGES_PREFIX, "app": LazyPages()},)
    fastapi_root_middlewares = (
        {"name": "Fresh approval requests", "middleware": FreshRequests},
        {"name": "Early answers", "middleware": EarlyAnswers},
        {"name": "Waking requests", "middleware": Waking},
        {"name": "Rights to an index", "middleware": FormGuard},
    )
    external_views = ({"name": "Indexes", "href": page_url(), "destination": "nav", "url_route": "indexes"},)
