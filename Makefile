PYTHON ?= python3
BIN := .venv/bin
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --dist worksteal
LOWEST := build/lowest
NB ?= nbs
STUDY := nbs/guide/simulation_study.ipynb

.PHONY: demo lint quick test lowest lab docs export outputs study

demo: .venv/has-package  ## Fit a bundled data set, print the summary, save demo.png
	$(BIN)/icnpmle fit icnpmle/data/csv/cosmesis.csv --group treatment --plot demo.png --xlabel months

lint: .venv/has-dev  ## Lint and type-check
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

quick: lint  ## Lint, type-check and run the fast tests
	$(PYTEST) -m "not slow"

test: lint  ## The same, with every notebook, the export, the site, a browser and an installation
	$(PYTEST)

lowest: $(LOWEST)/has-package  ## Run the fast tests on the lowest versions that settings.ini allows
	OPENBLAS_NUM_THREADS=1 $(LOWEST)/bin/pytest -q -n auto --dist worksteal -m "not slow"

lab: .venv/has-notebooks  ## Open the notebooks
	$(BIN)/jupyter lab --notebook-dir=. nbs/index.ipynb

docs: .venv/has-dev  ## Build the site in build/site
	$(BIN)/sphinx-build -q -W --keep-going -c docs -d build/doctrees . build/site

export: .venv/has-dev  ## Write icnpmle/ from the notebooks
	$(BIN)/ruff format -q nbs
	$(BIN)/nbdev-export

outputs: export  ## Run the notebooks under NB and store their outputs
	$(BIN)/nbdev-test $(NB) --save --n-workers 0
	$(BIN)/nbdev-clean --fname $(NB)

study: .venv/has-dev  ## Rerun the full simulation study, and store its results
	ICNPMLE_FULL_STUDY=1 $(BIN)/nbdev-test $(STUDY) --n-workers 0 --cell-timeout 0
	$(MAKE) outputs NB=$(STUDY)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("icnpmle needs Python 3.11 or later: name one with make PYTHON=...")'
	$(PYTHON) -m venv .venv

.venv/has-package: settings.ini setup.py | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

.venv/has-%: settings.ini setup.py | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[$*]"
	touch $@

$(LOWEST)/has-package: settings.ini setup.py | $(BIN)/python
	$(BIN)/python -m venv --clear $(LOWEST)
	sed -nE 's/^(files_|notebook_|test_)?requirements = //p' settings.ini | tr ' ' '\n' | sed 's/>=/==/' > $(LOWEST)/pins.txt
	$(LOWEST)/bin/python -m pip install -q -r $(LOWEST)/pins.txt -e .
	touch $@
