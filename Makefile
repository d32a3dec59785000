PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed
PARALLEL := --numprocesses 3 --dist loadfile --no-loadscope-reorder

# Without cached bytecode, every start of Ray or MLflow takes three times as long.
unexport PYTHONDONTWRITEBYTECODE
# The tests already fill every core, and numpy's idle threads would spin beside them.
test test-oldest soak test-hosts test-hosts-slow: export OMP_NUM_THREADS = 1

.PHONY: sweep test test-oldest test-hosts test-hosts-slow seaweedfs soak lint bytecode docs ui standin standin-fit ensemble ensemble-fit bench

sweep: $(READY)
	$(BIN)/python -m pmp_ray.sweep $(ARGS)

# The kernels run as machine code that checks every index. `make test-hosts` runs them without.
test: export NUMBA_BOUNDSCHECK = 1
test: $(READY)
	$(MAKE) --no-print-directory --jobs 3 warm-rules warm-plain lint bytecode
	$(BIN)/pytest $(PARALLEL) $(ARGS)

warm-%: $(READY)
	$(BIN)/python -m tests.warm_up $*

# Otherwise each of pytest's processes would compile the same modules at once.
bytecode: $(READY)
	$(BIN)/pytest --collect-only -qqq

# The same tests, on the lower bound of each dependency.
test-oldest: $(READY)
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python .venv-oldest
	$(BIN)/uv pip install --quiet --python .venv-oldest --resolution lowest-direct --editable '.[dev]'
	.venv-oldest/bin/pytest $(PARALLEL) $(ARGS)

# Sweeps across hosts that are network namespaces. They skip, with the reason, where none can be made.
test-hosts: $(READY)
	$(BIN)/pytest -m hosts tests/hosts $(ARGS)

# The same with Slurm, an MLflow server and the Jobs API.
test-hosts-slow: $(READY)
	$(BIN)/pytest -m slow_hosts tests/hosts $(ARGS)

# The S3 server of those two.
seaweedfs: .venv-seaweedfs/bin/weed

.venv-seaweedfs/bin/weed:
	micromamba create --yes --quiet --prefix $(CURDIR)/.venv-seaweedfs --override-channels --channel conda-forge seaweedfs

soak: $(READY)
	$(BIN)/pytest -m soak -s tests/workers/test_faults.py

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

docs: $(READY)
	$(BIN)/sphinx-build --quiet --fail-on-warning docs docs/_build/html

ui: $(READY)
	$(BIN)/python -m pmp_ray.ui $(ARGS)

standin: $(READY)
	$(BIN)/python -m pmp_ray.standin

standin-fit: $(READY)
	OMP_NUM_THREADS=1 $(BIN)/python -m pmp_ray.standin.paper.fit

ensemble: $(READY)
	OMP_NUM_THREADS=1 $(BIN)/python -m pmp_ray.standin.ensemble

ensemble-fit: $(READY)
	OMP_NUM_THREADS=1 $(BIN)/python -m pmp_ray.standin.ensemble.fit

bench: $(READY) .venv-peers
	OMP_NUM_THREADS=1 $(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.release

# fairpyx needs numpy 1, so the peers have an environment of their own.
.venv-peers: | $(READY)
	$(PYTHON) -m venv $@
	$(BIN)/uv pip install --quiet --python $@/bin/python fairpyx==0.1 matching==1.4.3 'numpy<2'

$(READY): pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python --editable '.[dev]'
	touch $@
