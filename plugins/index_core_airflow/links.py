"""Addresses of the Indexes pages."""

from functools import cache
from typing import Any
from urllib.parse import urlsplit

from airflow.configuration import conf
from airflow.sdk import BaseOperatorLink

PAGES_PREFIX = "/indexes"


def page_url(*parts: str) -> str:
    """A page's path on whichever host the reader reached Airflow by."""
    return "/".join([urlsplit(_base_url()).path + PAGES_PREFIX, *parts]) + ("" if parts else "/")


def full_url(path: str) -> str:
    """For logs and mail, which are read away from Airflow."""
    return urlsplit(_base_url())._replace(path=path).geturl()


@cache
def _base_url() -> str:
    return str(conf.get("api", "base_url", fallback="") or "").rstrip("/")


class ExplainLink(BaseOperatorLink):
    """A button on the task that leads to the page of its index or review."""

    name = "Explain"

    def get_link(self, operator: Any, *, ti_key: Any) -> str:
        return full_url(operator.page)
