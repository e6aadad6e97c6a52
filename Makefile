PYTHON := .venv/bin/python

.PHONY: install demo test lint bench

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	sh scripts/install.sh
	touch $@

demo: install
	.venv/bin/bayes-epi demo

test: install
	$(PYTHON) -m pytest -n 2 --dist loadfile --no-loadscope-reorder

lint: install
	$(PYTHON) -m ruff check .
	$(PYTHON) -m ruff format --check .
	$(PYTHON) -m mypy

bench: install
	$(PYTHON) -m uv pip install --quiet --python $(PYTHON) -c constraints.txt -e '.[bench]'
	$(PYTHON) benchmarks/speed.py
	$(PYTHON) benchmarks/six_states.py
