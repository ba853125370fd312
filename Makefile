# Each target sets up what it needs in .venv, at the versions in requirements.txt.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: benchmark test lint long-check speed suite scaled unlike controls networks sizes

benchmark: .venv/.train
	$(BIN)/goal-env benchmark

test: .venv/.dev
	$(BIN)/pytest -n 2 --dist worksteal

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

long-check: .venv/.dev
	$(BIN)/python tests/long_check.py plain 100000
	$(BIN)/python tests/long_check.py parts 10000
	$(BIN)/python tests/long_check.py networks 1000

speed: .venv/.train
	$(BIN)/python benchmarks/speed.py

# The learners' figures in docs/results.md. These seeds were not used in tuning.
LEARNERS := ../../../$(BIN)/goal-env benchmark *.toml --agents ppo dqn --seeds 20-24

suite: .venv/.train
	cd benchmarks/scenarios/suite && $(LEARNERS) --out ../../../runs/suite
	cp runs/suite/summary.md docs/suite.md
	cp runs/suite/curves.png docs/suite.png

scaled unlike: .venv/.train
	cd benchmarks/scenarios/$@ && $(LEARNERS)

networks: .venv/.train
	$(BIN)/python benchmarks/networks.py

sizes: .venv/.train
	cd benchmarks/networks && ../../$(BIN)/goal-env benchmark ten.toml --scale 1 3 10 30 100 \
		--agents lp-index whittle myopic max-age round-robin random --plot ../../docs/sizes.png

CONTROLS := cd benchmarks && ../$(BIN)/goal-env benchmark slow --seeds 20-22

controls: .venv/.train
	$(CONTROLS) --agents controls:stock_ppo controls:stock_dqn
	$(CONTROLS) --success-prob 0.2 --agents controls:large_rewards controls:large_rewards_squared_loss

.venv/.train .venv/.dev: .venv/.%: pyproject.toml requirements.txt
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint requirements.txt --editable ".[$*]"
	touch $@
