ARG BASE=python:3.11-slim
FROM ${BASE}

WORKDIR /opt/index-core
COPY requirements.txt pyproject.toml ./
# The lock only pins versions here, so the development tools in it stay out.
RUN pip install --no-cache-dir "$(grep '^uv==' requirements.txt)" \
    && uv pip install --system --no-cache --compile-bytecode \
        -r pyproject.toml --extra cluster --extra s3 --extra sftp --constraint requirements.txt
COPY . .
# The owner of the host's folders, so that both sides can write there. Anyone with a shell here is that one account,
# so the last line keeps it from counting as a second person.
ARG USER_ID=1000
RUN uv pip install --system --no-cache --compile-bytecode --no-deps . \
    && useradd --create-home --no-log-init --non-unique --uid "${USER_ID}" indexes \
    && install --directory --owner indexes /var/lib/index-core \
    && touch "$(python -c 'import sys; print(sys.prefix)')/index-core-shared-account"

USER indexes
WORKDIR /home/indexes
# The home is shared between containers. Airflow's own files and compiled code are not.
ENV INDEX_CORE_HOME=/var/lib/index-core \
    INDEX_CORE_AIRFLOW_HOME=/home/indexes/airflow \
    NUMBA_CACHE_DIR=/home/indexes/.cache/numba
CMD ["indexctl", "--help"]
