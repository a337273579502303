# Every target sets up .venv by itself. `make bench DATA=folder` adds the real expression sets.
PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check
KERNELS := riemprox/_kernels/passes.py
# What is imported must be allowed to keep its bytecode.
unexport PYTHONDONTWRITEBYTECODE
WITH_DATA := $(if $(DATA),--data $(DATA))

.PHONY: demo test frameworks lint wheel released corpus bench bench-all docs oldest newest

demo: .venv/installed-base
	$(BIN)/riemprox run examples/demo.toml

test: .venv/installed-dev
	$(BIN)/pytest -q -n 2 --dist worksteal

frameworks: .venv/installed-frameworks
	$(BIN)/pytest -q -n 2 -m frameworks

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

wheel: | $(BIN)/python
	bash .ci/check-wheel $(ROUTES)

released: .venv/installed-dev
	$(BIN)/pytest -q -n 2 --dist worksteal tests/release/last_manual.py

corpus: .venv/installed-bench .venv/installed-dev
	$(BIN)/python benchmarks/corpus.py

bench: .venv/installed-bench .venv/installed-dev
	$(BIN)/python benchmarks/features.py $(WITH_DATA)

bench-all: .venv/installed-bench .venv/installed-dev
	$(BIN)/python benchmarks/engine.py $(WITH_DATA)
	$(BIN)/python benchmarks/counts.py $(WITH_DATA)
	$(BIN)/python benchmarks/papers.py
	$(BIN)/python benchmarks/minibatches.py
	$(BIN)/python benchmarks/claims.py
	$(BIN)/python benchmarks/atlas.py
	$(BIN)/python benchmarks/hock_schittkowski.py
	$(BIN)/python benchmarks/across_sites.py
	$(if $(DATA),$(BIN)/python benchmarks/applications.py $(WITH_DATA))
	$(if $(DATA),$(BIN)/python benchmarks/graphs.py $(WITH_DATA))
	$(if $(DATA),$(BIN)/python benchmarks/analyst.py $(WITH_DATA))
	$(BIN)/python benchmarks/features.py $(WITH_DATA)

docs: .venv/installed-docs
	$(BIN)/python docs/generate.py
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

oldest: $(BIN)/python
	bash .ci/check-oldest

newest:
	bash .ci/check-newest

$(BIN)/python:
	$(PYTHON) -m venv .venv

# Most of the tools' code is never imported, so compiling all of it would only cost time.
.venv/installed-dev: PIP += --no-compile

# A change to the kernels builds them again.
.venv/installed-%: pyproject.toml CMakeLists.txt $(KERNELS) | $(BIN)/python
	$(PIP) --editable '.$(if $(filter-out base,$*),[$*])' --config-settings build-dir=build/editable
	$(BIN)/python -m compileall -q riemprox plugins
	touch $@
