"""Runs Airflow for a home, as processes of its own. Nothing here imports Airflow."""
