PYTHON ?= python3
BIN := .venv/bin
PACKAGES := core drivers calibration sim controller
# The install links each file, so it is repeated whenever the list of files changes.
FILES := $(shell find $(PACKAGES) -type f -not -path '*/__pycache__/*' | sort | cksum | cut -d' ' -f1)
INSTALL := $(BIN)/python -m pip install --quiet --config-settings editable_mode=strict --editable
export OPENBLAS_NUM_THREADS := 1
# The tests start hundreds of processes, and each would compile the source anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint reference pages bench soak lowest mutants

demo: .venv/product-$(FILES)
	$(BIN)/beamctl demo

test: .venv/dev-$(FILES)
	@sh .ci/system-packages
	$(BIN)/python -m pytest -n 2 --dist worksteal -m 'not soak'

lint: .venv/dev-$(FILES)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy $(addprefix -p beamctl.,$(PACKAGES))
	$(BIN)/mypy --platform win32 --cache-dir .mypy_cache/win32 $(addprefix -p beamctl.,$(PACKAGES))
	$(BIN)/mypy --platform darwin --cache-dir .mypy_cache/darwin $(addprefix -p beamctl.,$(PACKAGES))
	$(BIN)/lint-imports

reference: .venv/dev-$(FILES)
	$(BIN)/python docs/make_reference.py

pages: .venv/dev-$(FILES)
	@sh .ci/system-packages
	PYTHONPATH=tests $(BIN)/python docs/make_pages.py
	PYTHONPATH=tests $(BIN)/python docs/make_console_picture.py
	$(BIN)/beamctl demo --plot docs/img/demo.png

bench: .venv/dev-$(FILES)
	@sh .ci/system-packages
	PYTHONPATH=tests $(BIN)/python -u bench/release.py
	PYTHONPATH=tests $(BIN)/python -u bench/steps.py
	PYTHONPATH=tests $(BIN)/python -u bench/sources.py
	PYTHONPATH=tests $(BIN)/python -u bench/adaptive.py
	PYTHONPATH=tests $(BIN)/python -u bench/synthesis.py
	PYTHONPATH=tests $(BIN)/python -u bench/bounds.py
	PYTHONPATH=tests $(BIN)/python -u bench/scans.py
	PYTHONPATH=tests $(BIN)/python -u bench/probability.py
	PYTHONPATH=tests $(BIN)/python -u bench/daemon.py

soak: .venv/dev-$(FILES) lowest mutants
	@sh .ci/system-packages gnuradio
	$(BIN)/python -m pytest -n 2 --dist worksteal -m soak --timeout 3600

# Each small break of the code that guards a certificate must fail one of its quick tests.
MUTATE := PYTHONPATH=tests $(BIN)/python -m pytest -q -m 'not soak' -p mutants.plugin
mutants: .venv/dev-$(FILES)
	$(MUTATE) tests/core/certify/test_cells.py tests/core/certify/test_proof.py \
		$(addprefix --mutate=core/_certify/,cells.py proof.py)
	$(MUTATE) tests/calibration/record tests/calibration/estimators/test_whole_bound.py \
		$(addprefix --mutate=calibration/,_record/bounds.py _record/room.py _record/leakage.py _estimators/bound.py)
	$(MUTATE) tests/calibration/beam tests/calibration/test_check.py tests/calibration/test_change.py \
		$(addprefix --mutate=calibration/,_beam/judge.py _check.py _estimators/distance.py _change.py)
	$(MUTATE) tests/controller/loop/test_judge.py \
		$(addprefix --mutate=controller/_loop/,ledger.py judge.py findings.py)

# The tests again, with the lowest version that pyproject.toml allows of everything that the product needs.
lowest: .venv/dev-$(FILES)
	@sh .ci/system-packages
	$(PYTHON) -m venv --clear .venv/lowest
	$(BIN)/python .ci/lowest-versions.py > .venv/lowest/constraints.txt
	.venv/lowest/bin/python -m pip install --quiet --constraint .venv/lowest/constraints.txt '.[test]'
	.venv/lowest/bin/python -m pytest -n 2 --dist worksteal -m 'not soak'

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/product-$(FILES): pyproject.toml | $(BIN)/pip
	$(INSTALL) .
	@rm -f .venv/product-* && touch $@

.venv/dev-$(FILES): pyproject.toml | $(BIN)/pip
	$(INSTALL) '.[dev]'
	@rm -f .venv/dev-* .venv/product-* && touch $@ .venv/product-$(FILES)
