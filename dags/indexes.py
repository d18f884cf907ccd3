"""The Airflow DAGs of every rulebook in the home and of those that ship, as `indexctl up` runs them."""

from index_core_airflow import build_dags

build_dags()
