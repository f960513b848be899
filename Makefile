PYTHON ?= $(shell command -v python3.11 || command -v python3)
BIN := .venv/bin
READY := .venv/.ready
PEERS := .venv/peers/.ready

# Set-up compiles no bytecode, so Python must cache it, or every process compiles Dagster again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run ui test test-system test-long lint benchmark lock

run: $(READY)
	$(BIN)/index-pipeline run $(ARGS)

ui: $(READY)
	$(BIN)/index-pipeline ui $(ARGS)

test: $(READY)
	$(BIN)/pytest -n 2 --dist worksteal $(ARGS)

test-system: $(PEERS)
	$(BIN)/pytest -n 2 --dist worksteal -m "system and not long" $(ARGS)

test-long: $(READY)
	$(BIN)/pytest -n 2 -m long $(ARGS)

# The links show the linters the package as a wheel has it. Nothing else needs them.
lint: $(READY)
	ln -sf ../assets ../resources index_pipeline/
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The peers get an environment of their own, so that they cannot move a locked version.
benchmark: .venv-benchmark/.ready
	.venv-benchmark/bin/python -m benchmarks $(ARGS)

.venv-benchmark/.ready: pyproject.toml
	$(PYTHON) -m venv .venv-benchmark
	.venv-benchmark/bin/pip install --quiet -e ".[benchmark]"
	touch $@

# Needs uv.
lock:
	uv pip compile pyproject.toml --extra dev --extra dask --extra sftp --extra s3 --universal --python-version 3.11 \
		--generate-hashes --no-header --no-annotate --quiet -o requirements.lock
	uv pip compile pyproject.toml --extra peers --universal --python-version 3.11 --constraint requirements.lock \
		$$(sed -n 's/^\([a-z][^=]*\)==.*/--no-emit-package \1/p' requirements.lock) \
		--generate-hashes --no-header --no-annotate --quiet -o requirements-peers.lock

$(READY): requirements.lock pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --no-compile --require-hashes --no-deps -r requirements.lock
	$(BIN)/pip install --quiet --no-deps --no-build-isolation -e .
	touch $@

# Apart from the rest, because numba is slower to start wherever it finds SciPy.
$(PEERS): requirements-peers.lock $(READY)
	rm -rf $(@D)
	$(BIN)/pip install --quiet --no-compile --require-hashes --no-deps --target $(@D) -r requirements-peers.lock
	touch $@
