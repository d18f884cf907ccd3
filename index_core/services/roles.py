"""The logins of `indexctl up`, and what each may do."""

import re
from collections.abc import Sequence
from typing import Literal, get_args

from index_core.common.identity import AUTOMATIC, SCHEDULER
from index_core.errors import InputError

# Each may do all that the one before may. A viewer reads. An operator also approves, confirms, triggers and clears.
# An admin also manages Airflow's connections, variables and pools.
Role = Literal["viewer", "operator", "admin"]
ROLES: tuple[Role, ...] = get_args(Role)
IN_AIRFLOW: dict[Role, str] = {"viewer": "viewer", "operator": "user", "admin": "admin"}


def roles_of(users: Sequence[str]) -> dict[str, Role]:
    """From `NAME:ROLE`, or from `NAME` alone, who is an admin."""
    roles: dict[str, Role] = {}
    for user in users:
        name, colon, asked = user.partition(":")
        if not re.fullmatch(r"[\w.@-]+", name) or name in (AUTOMATIC, SCHEDULER):
            raise InputError(f"{name!r} cannot be a login. Use a person's name, in letters, digits and . @ _ -")
        role = next((role for role in ROLES if role == (asked.lower() if colon else "admin")), None)
        if role is None:
            raise InputError(f"{asked!r} is not a role. Write {name}:viewer, {name}:operator or {name}:admin.")
        if roles.setdefault(name, role) != role:
            raise InputError(f"{name} is given two roles. Name each login once.")
    return roles
