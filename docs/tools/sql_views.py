"""The reference of SQL views, from the comments in a freshly migrated database."""

from pathlib import Path

import index_core
from docs.tools.common import DOCS, page, table

INTRODUCTION = """\
This page lists every view in the `reporting` schema, with its columns.
[Query the results in SQL](../how-to/query-in-sql.md) shows how to connect, and the [glossary](../glossary.md) explains
the terms. The views show a review before it is announced, so do not give clients access to them."""

_COLUMNS = """
SELECT v.relname::text AS view, coalesce(obj_description(v.oid, 'pg_class'), '') AS about, c.attname::text AS name,
       format_type(c.atttypid, c.atttypmod) AS type, coalesce(col_description(v.oid, c.attnum), '') AS meaning
FROM pg_class v JOIN pg_attribute c ON c.attrelid = v.oid
WHERE v.relnamespace = 'reporting'::regnamespace AND v.relkind IN ('v', 'm') AND c.attnum > 0
ORDER BY v.relname, c.attnum
"""


def pages() -> dict[Path, str]:
    columns = index_core.connect().sql(_COLUMNS)
    views = columns.drop_duplicates("view")
    overview = [(f"[`{view}`](#{view})", about) for view, about in zip(views["view"], views["about"], strict=True)]
    blocks = [INTRODUCTION, table(["View", "What it holds"], overview)]
    for (view, about), rows in columns.groupby(["view", "about"], sort=False):
        cells = [(f"`{name}`", kind, meaning) for name, kind, meaning in rows[["name", "type", "meaning"]].to_numpy()]
        blocks += [f"## {view}", str(about), table(["Column", "Type", "Meaning"], cells)]
    return {DOCS / "reference/sql-views.md": page("SQL views", blocks)}
