"""Creates database roles that can only read the reporting views."""

import secrets

from psycopg2 import sql
from sqlalchemy import URL

from index_core.common.identity import current_user
from index_core.store import audit
from index_core.store.postgres.database import database_url, is_embedded
from index_core.store.postgres.opening import open_database


def grant_reader(name: str) -> URL:
    """Lets a role read the reporting views and nothing else, and returns its URL.

    If the role is new, the URL holds its password, which cannot be shown again.
    """
    with open_database() as db, db.transaction(), db.cursor() as cursor:
        role = sql.Identifier(name)
        password = None
        if not db.scalar("SELECT true FROM pg_roles WHERE rolname = :name", name=name):
            password = None if is_embedded() else secrets.token_urlsafe(18)
            # Hashed here, so that the server's log never sees it.
            hashed = password and _hashed(password, name, cursor)
            cursor.execute(sql.SQL("CREATE ROLE {} LOGIN PASSWORD {}").format(role, sql.Literal(hashed)))
        grants = """GRANT USAGE ON SCHEMA reporting, core TO {0};
            GRANT SELECT ON ALL TABLES IN SCHEMA reporting TO {0};
            GRANT SELECT ON core.migrations TO {0};
            ALTER DEFAULT PRIVILEGES IN SCHEMA reporting GRANT SELECT ON TABLES TO {0}"""
        cursor.execute(sql.SQL(grants).format(role))
        audit.record(db, current_user(), "reader", role=name)
    return _without_password(database_url()).set(username=name, password=password)


def _hashed(password: str, name: str, cursor: object) -> str:
    from psycopg2.extensions import encrypt_password

    return str(encrypt_password(password, name, cursor, "scram-sha-256"))


def _without_password(url: URL) -> URL:
    return url._replace(password=None).difference_update_query(["password"])
