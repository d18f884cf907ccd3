"""What is shown beside a request that waits for a second person."""

from typing import Any

from index_core.pipeline import consent
from index_core.pipeline.oversight.request_details import describe
from index_core.store.postgres.opening import open_database
from index_core.store.results import requests


def request_for(number: str, person: str) -> dict[str, Any]:
    """The request's details, and which answers this person can give."""
    with open_database() as db:
        request = requests.get(db, int(number))
        rules = consent.rule_for(db, request.index_code)
        return {
            "details": describe(db, request),
            "is_own": person in (request.requested_by, *request.confirmed_by),
            "has_agreed": person in request.confirmed_by,
            "may_answer": rules is None or consent.may_confirm(rules, person),
        }
