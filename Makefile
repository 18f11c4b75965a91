# Needs Rust 1.89 or later (https://rustup.rs), a C compiler, and Python 3.10 or later.
PYTHON ?= python3
BIN := .venv/bin
SOURCES := Cargo.toml Cargo.lock pyproject.toml $(shell find rust -name '*.rs' -o -name Cargo.toml)

.PHONY: run test test-rust test-python lint lint-rust lint-python docs oldest bench regret caches avx512 ablation figures

# The README's first example, so that the two cannot differ.
run: .venv/built
	awk '/^```python/ {on = 1; next} on && /^```/ {exit} on' README.md | $(BIN)/python -

test: test-rust test-python

# With --workspace the core has the features that it has in the package, so it is compiled once.
test-rust:
	cargo test --release --locked --workspace

test-python: .venv/built .venv/extra-test
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal

lint: lint-rust lint-python

lint-rust:
	cargo fmt --all --check
	cargo clippy --locked --workspace --all-targets -- -D warnings

lint-python: .venv/built .venv/extra-test .venv/extra-lint
	$(BIN)/ruff format --check
	$(BIN)/ruff check
	$(BIN)/mypy
	$(BIN)/python -m mypy.stubtest allotment._core

oldest: | $(BIN)/maturin
	.ci/check-oldest

docs: .venv/built .venv/extra-docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

bench: .venv/built .venv/extra-test .venv/extra-bench
	$(BIN)/pytest benches --benchmark-quiet $(BENCH)

regret: .venv/built .venv/extra-test
	$(BIN)/python -m benches.quality regret fit

caches: .venv/built .venv/extra-test
	$(BIN)/python -m benches.quality caches

figures: .venv/built .venv/extra-test .venv/extra-bench
	$(BIN)/python -m benches.record --examples
	$(BIN)/python -m benches.record $(FIGURES)

avx512:
	benches/check-avx512 $(AVX512)

ablation: .venv/built .venv/extra-test
	$(BIN)/python -m benches.quality.ablation $(ABLATION)

$(BIN)/maturin:
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check 'maturin>=1.9.4,<2'

DEVELOP := VIRTUAL_ENV="$(CURDIR)/.venv" PIP_QUIET=1 $(BIN)/maturin develop --release --locked

.venv/built: $(SOURCES) | $(BIN)/maturin
	$(DEVELOP)
	@touch $@

# The package is installed by now, so pip adds only the extra, and does not wait for cargo's lock.
.venv/extra-%: pyproject.toml | .venv/built
	$(BIN)/pip install --quiet --disable-pip-version-check --no-compile 'allotment[$*]'
	@touch $@
