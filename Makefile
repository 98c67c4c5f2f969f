# Everything runs in a virtual environment of its own, which the first target to need it makes.
PYTHON ?= python3
VENV ?= .venv
STUDY ?= paper
BENCHMARKS ?= paper kernel accuracy inspiral sampling scaling scheduler release importing observables detectors three_body kicks kicks_runs rate_model rate_model_runs fit fit_checks spectrum
BIN := $(VENV)/bin

.PHONY: run test test-quick test-slow lint bench catalogs docs site

run: $(VENV)/.installed
	$(BIN)/pbhdask run $(STUDY) --out runs/$(STUDY)

test: MARKERS = not slow
test-quick: MARKERS = unit
test-slow: MARKERS = slow

# The tests start many interpreters, which bytecode and a single BLAS thread make quicker.
test test-quick test-slow: $(VENV)/.installed-test
	$(BIN)/python -m compileall -q pbhdask
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses 2 --dist loadfile -m "$(MARKERS)"

lint: $(VENV)/.installed-test $(VENV)/.installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/.installed-bench
	@for name in $(BENCHMARKS); do echo "== $$name"; $(BIN)/python benchmarks/$$name.py || exit; done

catalogs: $(VENV)/.installed
	$(BIN)/python tools/remake_catalogs.py

docs: $(VENV)/.installed
	$(BIN)/python tools/write_reference.py
	$(BIN)/python tools/account.py
	$(BIN)/python tools/draw_figures.py

site: $(VENV)/.installed-site
	$(BIN)/mkdocs build

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --prefer-binary --editable .
	@touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --prefer-binary --editable ".[$*]"
	@touch $@ $(VENV)/.installed
