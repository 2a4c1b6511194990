PYTHON ?= python3
BIN := .venv/bin
PACKAGES := cli core daemon drivers hil_sim processing systemd
# mypy and import-linter do not follow pyproject's folder mapping, so they read these links.
LINKS := .venv/links

.PHONY: venv demo test test-long test-install soak soak-days lint clean

venv: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "towerd needs Python 3.11 or later")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt -e '.[dev]'
	mkdir -p $(LINKS)/towerd
	for package in $(PACKAGES); do ln -sfn ../../../$$package $(LINKS)/towerd/$$package; done
	touch $@

demo: venv
	@$(BIN)/towerd demo

lint: venv
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	MYPYPATH=$(LINKS) $(BIN)/mypy -p towerd
	PYTHONPATH=$(LINKS) $(BIN)/lint-imports --no-cache

test: lint
	$(BIN)/pytest -n 3

test-long: venv
	$(BIN)/pytest -m long --timeout 3600 --ignore tests/test_install.py

test-install: venv
	$(BIN)/pytest -m long --timeout 1800 tests/test_install.py

soak: venv
	$(BIN)/python -m benchmarks.soak real

soak-days: venv
	$(BIN)/python -m benchmarks.soak days

clean:
	rm -rf .venv .mypy_cache .ruff_cache .pytest_cache .hypothesis build *.egg-info
