"""Two-person control: counts who has agreed to a change, and keeps unconfirmed file edits from taking effect.

A person confirms a change by making the same change again. So a request only counts people, and each kind of change has
one code path.
"""

from contextlib import suppress
from typing import Any

from index_core.common.identity import AUTOMATIC, SCHEDULER, is_shared_account
from index_core.errors import RulebookError, WorkflowError
from index_core.lifecycle.governance import rulebook_diff
from index_core.lifecycle.governance.two_person import Proposal, needs_consent, rule_in_force
from index_core.messages import command
from index_core.quality.own_suites import OwnCheck, checks_of_index
from index_core.rules.catalog import all_rulebooks, find_rulebook
from index_core.rules.model.operations import ApprovalRules
from index_core.rules.model.rulebook import Rulebook
from index_core.store import audit
from index_core.store.postgres.database import Database
from index_core.store.results import indexes, requests
from index_core.store.results.ledger import stored_rulebook
from index_core.store.results.requests import Request

# A request of these kinds describes a whole state, so a newer one replaces an older one.
_ONE_AT_A_TIME = ("restate", "decline_restatement", "rulebook", "checks", "adopt", "go_live", "cease")
_AMOUNTS = ("price", "weight", "index_shares", "cap_factor")


class AwaitingConfirmation(WorkflowError):
    """The change has not been made. It is recorded as a request."""

    def __init__(self, request: Request) -> None:
        super().__init__(waiting_notice(request))
        self.request = request


def waiting_notice(request: Request) -> str:
    so_far = f"agreed by {' and '.join(request.confirmed_by)} so far" if request.confirmed_by else "none so far"
    return (
        f"Request {request.request_id} is not in force until {request.required} people agree ({so_far}). "
        f"{request.index_code}: {request.summary} Confirm it with "
        + command("confirm", request.request_id)
        + ", or with the confirm_request DAG."
    )


def rule_for(db: Database, code: str) -> ApprovalRules | None:
    """Who must agree to a change of this index; None where one person may make it."""
    index = indexes.stored_index(db, code)
    if not (index and index.live_since):
        return None
    rulebook = stored_rulebook(db, index.rulebook_id)
    with suppress(RulebookError):  # a broken or missing file must not loosen the rule
        rulebook = agreed_rulebook(db, find_rulebook(code))
    return rule_in_force(rulebook, index)


def agreed_rulebook(db: Database, written: Rulebook) -> Rulebook:
    """The rulebook as written, or the stored one if the written one has an edit that is not yet confirmed."""
    index = indexes.stored_index(db, written.code)
    if not (index and index.live_since):
        return written
    stored = stored_rulebook(db, index.rulebook_id)
    held = stored.source != written.source and rule_in_force(stored, index) and needs_consent(stored, written)
    return stored if held else written


def agree(db: Database, code: str, rules: ApprovalRules, actor: str, proposal: Proposal) -> Request:
    """Records the user's agreement.

    If enough people now agree, the request is marked as applied, and the caller must apply it in this transaction.
    """
    with db.transaction():
        db.lock(f"requests {code}")
        rivals = [request for request in requests.pending(db, code) if request.kind == proposal.kind]
        known = next((request for request in rivals if proposal.is_same(request.terms)), None)
        if known:
            number = known.request_id
            people = known.confirmed_by
        else:
            for rival in rivals if proposal.kind in _ONE_AT_A_TIME else ():
                end(db, rival, "lapsed", actor, "A later request took its place.")
            number = requests.add(db, code, proposal, rules.required, actor)
            people = []
            audit.record(
                db, actor, "request", index_code=code, reason=proposal.reason, request=number, to=proposal.summary
            )
        if may_confirm(rules, actor) and actor not in people:
            requests.add_confirmation(db, number, actor)
            people = [*people, actor]
            if known:
                audit.record(db, actor, "confirm", index_code=code, request=number, agreed_by=people)
            if sum(may_confirm(rules, person) for person in people) >= rules.required:
                requests.end(db, number, "applied", actor)
        return requests.get(db, number)


def may_confirm(rules: ApprovalRules, actor: str) -> bool:
    is_a_person = actor not in (AUTOMATIC, SCHEDULER) and not is_shared_account(actor)
    return is_a_person and (not rules.approvers or actor in rules.approvers)


def end(db: Database, request: Request, outcome: str, actor: str, reason: str | None) -> None:
    """Ends a request that will not be applied, unless it has ended meanwhile."""
    with db.transaction():
        db.lock(f"requests {request.index_code}")
        if requests.get(db, request.request_id).status == "pending":
            requests.end(db, request.request_id, outcome, actor)
            action = f"request_{outcome}"
            audit.record(db, actor, action, index_code=request.index_code, reason=reason, request=request.request_id)


def notice_edit(db: Database, code: str, rules: ApprovalRules, kind: str, proposal: Proposal | None) -> str | None:
    """Opens or closes the request for an edited file, and returns a notice if the edit is being held back.

    Nobody knows who edited a file, so the request starts with no one's agreement. A declined request is reopened until
    the edit is reverted.
    """
    if proposal:
        return waiting_notice(agree(db, code, rules, AUTOMATIC, proposal))
    for request in requests.pending(db, code):
        # A rulebook that is run from a path outside the home cannot be seen here, so its request is kept.
        if request.kind == kind and (kind != "rulebook" or code in {rulebook.code for rulebook in all_rulebooks()[0]}):
            end(db, request, "lapsed", AUTOMATIC, "The edit has been taken back.")
    return None


def rulebook_edit(agreed: Rulebook, written: Rulebook) -> Proposal | None:
    if agreed is written:
        return None
    changes = "; ".join(map(str, rulebook_diff.differences(agreed, written)))
    return Proposal("rulebook", {"source": written.source}, f"Edit the rulebook: {changes}.")


def loosened_checks(db: Database, code: str) -> list[OwnCheck]:
    """The team's blocking checks that are in force, but have been changed or removed in their files."""
    binding = requests.binding_checks(db, code)
    written = [_blocking_terms(check) for check in checks_of_index(code)] if binding else []
    return [check for check in binding if _blocking_terms(check) not in written]


def checks_edit(loosened: list[OwnCheck]) -> Proposal | None:
    named = ", ".join(f"{check.name} ({check.file})" for check in loosened)
    terms = {"checks": [_blocking_terms(check) for check in loosened]}
    return Proposal("checks", terms, f"Change or drop the blocking checks {named}.") if loosened else None


def change_of_rows(dataset: str, action: str, rows: list[dict[str, Any]], reason: str | None) -> Proposal:
    """The proposal to `load` or `retract` (the `action`) rows of `decisions` or `baskets`."""
    exactly = [{key: value for key, value in row.items() if key != "reason"} for row in rows]
    reasons = [row["reason"] for row in rows if "reason" in row]
    messages = "; ".join(
        f"{row.get('decision', 'hold')} {row['security_id']} on {row['effective_date']}"
        + "".join(f" at the {term} {row[term]}" for term in _AMOUNTS if row.get(term) is not None)
        for row in rows
    )
    summary = f"{'Record in' if action == 'load' else 'Retract from'} {dataset}: {messages}."
    kind = "retract" if action == "retract" else {"decisions": "decide", "baskets": "basket"}[dataset]
    terms = {"dataset": dataset, "rows": exactly, "reasons": reasons}
    return Proposal(kind, terms, summary, reason or "; ".join(dict.fromkeys(reasons)) or None)


def _blocking_terms(check: OwnCheck) -> list[Any]:
    """Everything that determines what a check blocks."""
    terms = (check.expectation[key] for key in ("type", "kwargs", "severity"))
    return [check.target, check.name, *terms, check.expectation["meta"]["waivable"]]
