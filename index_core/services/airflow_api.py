"""A small client for Airflow's REST API."""

import time
from contextlib import suppress
from typing import Any

import httpx

_TRIES = 5


class AirflowApi:
    def __init__(self, address: str) -> None:
        self.address = address
        self.http = httpx.Client(base_url=address, timeout=60, trust_env=False)

    def health(self) -> dict[str, bool]:
        """Whether each component is healthy; empty while the API server is not listening."""
        try:
            parts = self.http.get("/api/v2/monitor/health").raise_for_status().json()
        except httpx.HTTPError:
            return {}
        return {name: part["status"] == "healthy" for name, part in parts.items()}

    def log_in(self, user: str, password: str) -> None:
        answer = self._patiently(
            "POST", "/auth/token", json={"username": user, "password": password}
        ).raise_for_status()
        self.http.headers["Authorization"] = f"Bearer {answer.json()['access_token']}"

    def call(self, method: str, path: str, body: object = None, **query: Any) -> Any:
        send = self._patiently if method == "GET" else self.http.request
        return send(method, f"/api/v2/{path}", json=body, params=query).raise_for_status().json()

    def has_dag(self, dag_id: str) -> bool:
        return self._patiently("GET", f"/api/v2/dags/{dag_id}").is_success

    def trigger(self, dag_id: str, **form: object) -> str:
        """Returns the new run's id."""
        return str(self.call("POST", f"dags/{dag_id}/dagRuns", {"logical_date": None, "conf": form})["dag_run_id"])

    def runs(self, dag_id: str) -> list[dict[str, Any]]:
        """The latest ones, newest first."""
        return list(self.call("GET", f"dags/{dag_id}/dagRuns", order_by="-id")["dag_runs"])

    def _patiently(self, method: str, path: str, **request: Any) -> httpx.Response:
        """For a request that is safe to repeat. A server that is still starting may miss a reply."""
        for _ in range(_TRIES - 1):
            with suppress(httpx.TransportError):
                return self.http.request(method, path, **request)
            time.sleep(1)
        return self.http.request(method, path, **request)
