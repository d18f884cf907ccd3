"""The pages that Airflow shows under Indexes. No other package imports FastAPI."""
