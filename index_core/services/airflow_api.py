"""A small client for Airflow's REST API."""

from typing import Any

import httpx


class AirflowApi:
    def __init__(self, address: str) -> None:
        self.address = address
        self.http = httpx.Client(base_url=address, timeout=60, trust_env=False)

    def health(self) -> dict[str, bool]:
        """Whether each component is healthy; empty while the API server is not listening."""
        try:
            parts = self.call("GET", "monitor/health")
        except httpx.HTTPError:
            return {}
        return {name: part["status"] == "healthy" for name, part in parts.items()}

    def log_in(self, user: str, password: str) -> None:
        answer = self.http.post("/auth/token", json={"username": user, "password": password}).raise_for_status()
        self.http.headers["Authorization"] = f"Bearer {answer.json()['access_token']}"

    def call(self, method: str, path: str, body: object = None, **query: Any) -> Any:
        return self.http.request(method, f"/api/v2/{path}", json=body, params=query).raise_for_status().json()

    def has_dag(self, dag_id: str) -> bool:
        return self.http.get(f"/api/v2/dags/{dag_id}").is_success

    def trigger(self, dag_id: str, **form: object) -> str:
        """Returns the new run's id."""
        return str(self.call("POST", f"dags/{dag_id}/dagRuns", {"logical_date": None, "conf": form})["dag_run_id"])

    def runs(self, dag_id: str) -> list[dict[str, Any]]:
        """The latest ones, newest first."""
        return list(self.call("GET", f"dags/{dag_id}/dagRuns", order_by="-id")["dag_runs"])
