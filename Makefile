PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed
VIEW := build/view/evmarkets

.PHONY: benchmark test install lint docs wheel view

benchmark: $(INSTALLED)
	$(BIN)/evmarkets benchmark --quick

test: $(INSTALLED)
	$(BIN)/pytest --numprocesses auto --maxprocesses 4

install: $(INSTALLED)

$(INSTALLED): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --constraint constraints.txt --editable ".[dev]"
	touch $@

lint: $(INSTALLED) view
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p evmarkets

docs: $(INSTALLED)
	$(BIN)/python docs/make_keys.py
	$(BIN)/python docs/make_results.py

wheel: $(INSTALLED)
	.ci/wheel

# Type checkers do not follow pyproject.toml's folder mapping, so they get it as links.
view:
	rm -rf $(VIEW)
	mkdir -p $(VIEW)
	for part in app/*.py app/py.typed baselines configs envs training; do \
		ln -s ../../../$$part $(VIEW)/; \
	done
