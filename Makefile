BIN := .venv/bin

.PHONY: demo test test-slow lint docs notebooks bench dev

demo:
	@sh scripts/setup.sh
	$(BIN)/bayesrisk run danish-fire

test: dev
	$(BIN)/pytest -q -n 2 --dist loadfile -m 'not slow'

test-slow: dev
	$(BIN)/pytest -q -n 2 --dist loadfile -m slow -rs

lint: dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/python scripts/check_docstrings.py

docs: dev
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs . build/manual
	@echo "Open build/manual/docs/index.html"

notebooks: dev
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/python scripts/run_notebooks.py

# One benchmark: make bench ONLY=speed
# One algebra thread makes seeded figures repeat. Three scripts keep the default, to time the package as users run it.
bench:
	@sh scripts/setup.sh dev,bench
	@for script in $(if $(ONLY),$(ONLY:%=benchmarks/%.py),$(filter-out %/common.py,$(sort $(wildcard benchmarks/*.py)))); do \
		printf '\n## %s\n' $$script; \
		case $$script in */speed.py|*/peers.py|*/segments.py) threads=;; *) threads=OPENBLAS_NUM_THREADS=1;; esac; \
		env $$threads $(BIN)/python $$script || exit 1; \
	done

dev:
	@sh scripts/setup.sh dev
