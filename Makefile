PYTHON ?= python3
BIN := .venv/bin
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --dist worksteal
LOWEST := build/lowest
NEWEST := build/newest
TESTED = $(shell sed -nE 's/^(files_|notebook_|test_)?requirements = //p' settings.ini)
NB ?= nbs
STUDY := nbs/guide/simulation_study.ipynb

.PHONY: demo lint quick test lowest newest newest-python lab docs export sync outputs study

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

newest: newest-python  ## Run the fast tests on conda-forge's newest Python (or PYTHON=...) and the newest dependencies
	$(NEWEST)/venv/bin/python -m pip install -q --no-compile -r $(NEWEST)/requirements.txt -e .
	@$(NEWEST)/venv/bin/python --version
	@$(NEWEST)/venv/bin/python -m pip freeze | grep -E '^(numpy|scipy|pandas|matplotlib)=='
	OPENBLAS_NUM_THREADS=1 $(NEWEST)/venv/bin/pytest -q -n auto --dist worksteal -m "not slow"

lab: .venv/has-notebooks  ## Open the notebooks
	$(BIN)/jupyter lab --notebook-dir=. nbs/index.ipynb

docs: .venv/has-dev  ## Build the site in build/site
	$(BIN)/sphinx-build -q -W --keep-going -c docs -d build/doctrees . build/site

export: .venv/has-dev  ## Write icnpmle/ from the notebooks
	$(BIN)/ruff format -q nbs
	$(BIN)/nbdev-export

# nbdev-update overwrites every exported cell, so first look for edits that only a notebook has.
# Each export rewrites _modidx.py, whose time is therefore when the two sides last agreed.
sync: .venv/has-dev  ## Carry edits made in icnpmle/ back to the notebooks
	@git diff --name-only --relative -- '*.ipynb' | while read -r nb; do \
	  if [ "$$nb" -nt icnpmle/_modidx.py ]; then \
	    echo "$$nb has changed since the last export, and make sync would overwrite its exported cells." \
	      "Keep your version with git add, then run make sync again." >&2; exit 1; \
	  fi; \
	done
	$(BIN)/nbdev-update
	@touch icnpmle/_modidx.py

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
	echo '$(TESTED)' | tr ' ' '\n' | sed 's/>=/==/' > $(LOWEST)/pins.txt
	$(LOWEST)/bin/python -m pip install -q -r $(LOWEST)/pins.txt -e .
	touch $@

# An empty environment each time, so that pip takes today's versions. A Python is supported once every
# dependency has a wheel for it; odfpy has none for any.
newest-python:
	@mkdir -p $(NEWEST)
	@echo '$(TESTED)' | tr ' ' '\n' > $(NEWEST)/requirements.txt
ifeq ($(origin PYTHON),command line)
	$(PYTHON) -m venv --clear $(NEWEST)/venv
else
	@command -v micromamba >/dev/null || { \
	  echo "make newest needs micromamba to fetch a Python. Install it, or name one: make newest PYTHON=..." >&2; exit 1; }
	@set -e; wanted=python; python=$(NEWEST)/python/bin/python; \
	for attempt in newest previous; do \
	  rm -rf $(NEWEST)/python; \
	  micromamba create -q -y -r $(abspath $(NEWEST))/mamba -p $(abspath $(NEWEST))/python --override-channels -c conda-forge "$$wanted" pip; \
	  $$python -m pip install -q --dry-run --only-binary :all: --no-binary odfpy -r $(NEWEST)/requirements.txt && exit; \
	  version=$$($$python -c 'import sys; print(*sys.version_info[:2], sep=".")'); \
	  echo "The dependencies cannot be installed on Python $$version." >&2; \
	  wanted="python<$$version"; \
	done; exit 1
	$(NEWEST)/python/bin/python -m venv --clear $(NEWEST)/venv
endif
