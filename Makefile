# Each target makes the environment that it needs, in .venv.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test studies test-lowest lint docs validate clean

demo: $(VENV)/.base
	$(BIN)/penci demo

# One BLAS thread for each test process, so that they do not fight over the cores.
test: $(VENV)/.test
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadfile

# Each coverage study and published table, with few runs.
studies: $(VENV)/.test
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal tests/studies/short_forms.py

# The tests again, with the oldest version of each dependency that pyproject.toml allows.
test-lowest:
	$(PYTHON) -m venv $(VENV)-lowest
	sed -n '/^dependencies/,/^]/s/ *"\(.*\)>=\(.*\)",/\1==\2/p' pyproject.toml > $(VENV)-lowest/pins.txt
	echo "pyparsing<3.3" >> $(VENV)-lowest/pins.txt  # later ones warn inside the oldest matplotlib
	$(VENV)-lowest/bin/python -m pip install --quiet --constraint $(VENV)-lowest/pins.txt --editable ".[test]"
	touch $(VENV)-lowest/.test
	NUMBA_CACHE_DIR=$(VENV)-lowest/compiled $(MAKE) test VENV=$(VENV)-lowest

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.dev
	$(BIN)/mkdocs build --strict

validate: $(VENV)/.test
	-$(BIN)/python -m pip install --quiet python-glmnet
	$(BIN)/python -m r_bridge doctor --install
	$(BIN)/python -m validation r

clean:
	rm -rf $(VENV) $(VENV)-lowest site

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.test $(VENV)/.dev: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@ $(VENV)/.base $(VENV)/.test
