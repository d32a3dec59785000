PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed

.PHONY: sweep test lint ui standin

sweep: $(READY)
	$(BIN)/python -m pmp_ray.sweep $(ARGS)

test: lint
	$(BIN)/pytest $(ARGS)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

ui: $(READY)
	$(BIN)/python -m pmp_ray.ui $(ARGS)

standin: $(READY)
	$(BIN)/python -m pmp_ray.university.standin

$(READY): pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python --editable '.[dev]'
	touch $@
