"""Shows broken rulebooks as Airflow DAG import errors. It is a file apart, so that the other indexes run on."""

from index_core.errors import RulebookError
from index_core.rules.catalog import all_rulebooks

if problems := all_rulebooks()[1]:
    raise RulebookError("\n".join(dict.fromkeys(problems.values())))
