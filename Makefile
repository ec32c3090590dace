PYTHON ?= python3
VENV ?= .venv

.PHONY: demo test lint bench bench-reduced test-newest

# Each set of extras gets a virtual environment of its own.
$(VENV)-demo/ready: EXTRAS = plot
$(VENV)-test/ready: EXTRAS = test,lint
$(VENV)-bench/ready: EXTRAS = bench
$(VENV)-%/ready: pyproject.toml
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet --editable ".[$(EXTRAS)]" $(PINS)
	touch $@

demo: $(VENV)-demo/ready
	$(<D)/bin/hazardcore demo

test: $(VENV)-test/ready
	$(<D)/bin/python -m pytest --quiet --numprocesses auto --maxprocesses 4 --dist loadfile

# The other corner of what is supported: the newest Python with the oldest pandas.
test-newest:
	$(MAKE) test PYTHON=$(or $(NEWEST),python3.13) VENV=.venv-newest PINS='"pandas==2.2.*"'

lint: $(VENV)-test/ready
	$(<D)/bin/ruff check .
	$(<D)/bin/ruff format --check .
	$(<D)/bin/mypy

BENCHMARK = $(<D)/bin/python -m pytest benchmarks --quiet --benchmark-columns=min,median,rounds --benchmark-autosave

bench: $(VENV)-bench/ready
	mkdir -p .benchmarks
	$(BENCHMARK) --benchmark-json .benchmarks/latest.json
	$(<D)/bin/python benchmarks/publish.py .benchmarks/latest.json

bench-reduced: $(VENV)-bench/ready
	$(BENCHMARK) --reduced
