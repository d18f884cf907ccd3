"""The pages that Airflow shows under Indexes. Nothing else imports FastAPI."""
