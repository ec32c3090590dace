PYTHON ?= python3
VENV ?= .venv
DOCS_VENV ?= $(VENV)-docs
TEST_EXTRAS ?= test,lint

# Python keeps the bytecode of what it imports, which is a small part of what pip would compile.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test studies docs lint bench bench-reduced bench-floors test-newest test-oldest

# Each set of extras gets a virtual environment of its own.
$(VENV)-demo/ready: EXTRAS = plot
$(VENV)-test/ready: EXTRAS = $(TEST_EXTRAS)
$(VENV)-docs/ready: EXTRAS = docs
$(VENV)-bench/ready: EXTRAS = bench
$(VENV)-oldest/ready: EXTRAS = test
$(VENV)-oldest/ready: PINS = --constraint $(VENV)-oldest/floors.txt
$(VENV)-%/ready: pyproject.toml
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet --no-compile --editable ".[$(EXTRAS)]" $(PINS)
	touch $@

demo: $(VENV)-demo/ready
	$(<D)/bin/hazardcore demo

TEST = $(<D)/bin/python -m pytest --quiet --numprocesses auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder

test: $(VENV)-test/ready
	$(TEST) -m "not study"

studies: $(VENV)-test/ready
	$(TEST) -m study

docs: $(DOCS_VENV)/ready
	$(<D)/bin/sphinx-build -W --keep-going -b html docs build/docs

# Each runtime dependency at its floor. With --no-deps, floors that conflict fail to install instead of being raised.
$(VENV)-oldest/floors.txt: pyproject.toml
	$(PYTHON) -m venv --clear $(@D)
	$(@D)/bin/python -m pip install --quiet uv
	$(@D)/bin/uv pip compile $< --extra all --resolution lowest-direct --no-deps --python $(@D) --quiet --output-file $@

$(VENV)-oldest/ready: $(VENV)-oldest/floors.txt

test-oldest: $(VENV)-oldest/ready
	$(TEST)

# The other corner of what is supported: the newest Python with the oldest pandas.
test-newest:
	$(MAKE) test studies PYTHON=$(or $(NEWEST),python3.13) VENV=.venv-newest PINS='"pandas==2.2.*"'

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

# Records the ratios that bench-reduced is held to. Run it on a quiet machine.
bench-floors: $(VENV)-bench/ready
	$(BENCHMARK) --set-floors
