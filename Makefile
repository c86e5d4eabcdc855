PYTHON ?= python3
BIN := .venv/bin
PORT ?= 8000

# These take a different path when the public data sets are absent, so the tests run them both ways.
USE_DATA := book/choice/warehouse_clubs.ipynb book/free_entry/theaters.ipynb

.PHONY: book test test-site serve lab assignments data bench recovery replicate clean

book: .venv/.book  ## execute the chapters whose results may have changed, and build _build/html
	$(BIN)/python -m tools book

test: .venv/.test  ## lint, check types, and run the unit tests and every notebook
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal --doctest-modules pygames tests --ignore tests/browser
	$(BIN)/python -m tools test --also-without-data $(USE_DATA)

test-site: book .venv/.browser  ## read every page of the site in Chromium
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal tests/browser

serve: .venv/.book  ## read the site in a browser, building it first if there is none
	@test -f _build/html/index.html || $(MAKE) book
	$(BIN)/python -m http.server $(PORT) --bind 127.0.0.1 --directory _build/html

lab: .venv/.lab  ## open the chapters in JupyterLab
	$(BIN)/python -m tools notebooks
	$(BIN)/jupyter lab notebooks

assignments: .venv/.tools  ## write notebooks for students, and solved copies, into assignments/
	$(BIN)/python -m tools assignments

data: .venv/.package  ## download the public data sets into the user's cache
	$(BIN)/python -m pygames data

bench: .venv/.test  ## measure speed and memory
	$(BIN)/python -m benchmarks

recovery: .venv/.test  ## estimate 200 random designs of each family, and record the verdicts
	$(BIN)/python -m benchmarks.recovery

replicate: .venv/.test  ## run every paper's experiments at their full size
	$(BIN)/python -m benchmarks.replications

clean:
	rm -rf _build

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "pygames needs Python 3.11 or later; name one with: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.package: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

.venv/.book .venv/.browser .venv/.lab .venv/.test .venv/.tools: .venv/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	@touch $@
