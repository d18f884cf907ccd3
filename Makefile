# Needs only Python 3.11 to 3.14 and make. Each target installs first if need be.
PYTHON ?= python3
INDEX_CORE_HOME ?= $(CURDIR)/.index-core
export INDEX_CORE_HOME

BIN := .venv/bin
INSTALLED := .venv/.installed
QUICK_TESTS := tests/calculation tests/lifecycle tests/quality tests/test_docs.py

.PHONY: install demo up test long quick coverage explore hooks lint docs bench soak lock

install: $(INSTALLED)

# Bytecode is compiled here: without it Airflow and Great Expectations take minutes to import.
$(INSTALLED): requirements.txt pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	test -x $(BIN)/uv || $(BIN)/python -m pip install --quiet "$$(grep '^uv==' requirements.txt)"
	$(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode -r requirements.txt
	$(BIN)/uv pip install --quiet --python $(BIN)/python --no-deps --editable .
	touch $@

demo: $(INSTALLED)
	$(BIN)/indexctl demo

up: $(INSTALLED)
	exec $(BIN)/indexctl up

test: $(INSTALLED)
	$(BIN)/python -m pytest --numprocesses 2 --dist loadgroup -m 'not long' $(ARGS)

long: $(INSTALLED)
	$(BIN)/python -m pytest --numprocesses 2 --dist loadgroup -m long $(ARGS)

quick: $(INSTALLED)
	$(BIN)/python -m pytest --numprocesses 2 $(QUICK_TESTS) -m 'not slow and not system' $(ARGS)

coverage: $(INSTALLED)
	NUMBA_DISABLE_JIT=1 $(BIN)/python -m pytest --numprocesses 2 --dist loadgroup -m 'not system' --cov $(ARGS)

# The life cycle's state machine at length, with new seeds each time.
explore: $(INSTALLED)
	EXPLORE_RUNS=$(or $(RUNS),200) $(BIN)/python -m pytest -s tests/lifecycle/test_state_machine.py $(ARGS)

hooks: $(INSTALLED)
	$(BIN)/pre-commit install

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy --explicit-package-bases docs/tools
	PYTHONPATH=plugins $(BIN)/lint-imports

# Builds the manual into site/, and fails on a broken link or anchor. `python -m docs.tools` rewrites its generated parts.
docs: $(INSTALLED)
	NO_MKDOCS_2_WARNING=1 $(BIN)/python -m mkdocs build --strict

bench: $(INSTALLED)
	$(BIN)/python -m benchmarks $(ARGS)

soak: $(INSTALLED)
	$(BIN)/python -m tests.soak $(ARGS)

lock: $(INSTALLED)
	$(BIN)/uv pip compile --quiet pyproject.toml --all-extras --universal --python-version 3.11 \
		--no-header --no-annotate --output-file requirements.txt

# Secrets and host folders for docker-compose.yml. An existing file is never replaced: the database would be locked out.
.env:
	mkdir -p desk/inbox desk/published desk/rulebooks desk/expectations desk/load_profiles desk/settings
	umask 077 && $(PYTHON) -c "import secrets; \
	[print(f'{name}={secrets.token_hex(32)}') for name in ('POSTGRES_PASSWORD', 'REDIS_PASSWORD', 'API_SECRET', 'JWT_SECRET')]; \
	print(f'FERNET_KEY={secrets.token_urlsafe(32)}=\nADMIN_PASSWORD={secrets.token_hex(12)}\nUSER_ID=$$(id -u)')" > $@
