# Each target sets up what it needs in .venv, at the versions in requirements.txt.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: benchmark test quick lowest lint long-check libraries speed online hidden hidden-board durations-board model-learners optima docs pages suite further variations classic scaled unlike controls networks sizes

benchmark: .venv/.train
	$(BIN)/goal-env benchmark

test: .venv/.dev
	$(BIN)/pytest -n 2 --dist worksteal -m "not long"

quick: .venv/.dev
	$(BIN)/pytest -n 2 --dist worksteal -m "not slow and not long"

# The quick tests, on the lowest declared version of every dependency. Those that need torch skip.
lowest: build/lowest/.installed
	build/lowest/bin/pytest -n 2 --dist worksteal -m "not slow and not long"

build/lowest/.installed: pyproject.toml .ci/lowest.py
	$(PYTHON) -m venv --clear build/lowest
	$(PYTHON) .ci/lowest.py > build/lowest/constraints.txt
	build/lowest/bin/pip install --quiet --constraint build/lowest/constraints.txt \
		--editable ".[cluster,files,video]" hypothesis psutil pytest pytest-xdist
	touch $@

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

long-check: .venv/.dev
	$(BIN)/pytest -m long
	$(BIN)/python tests/long_check.py plain 100000
	$(BIN)/python tests/long_check.py parts 10000
	$(BIN)/python tests/long_check.py networks 1000
	$(BIN)/python tests/long_check.py models 10000
	$(BIN)/python tests/long_check.py budgets 10000
	$(BIN)/python tests/long_check.py durations 10000
	$(BIN)/python tests/long_check.py arms 1000
	$(BIN)/python tests/long_check.py hidden 300
	$(BIN)/python tests/long_check.py families 3000
	$(BIN)/python tests/long_check.py large-families 60
	$(BIN)/python tests/long_check.py receivers 2000
	$(BIN)/python tests/long_check.py rollouts 30
	$(BIN)/python tests/long_check.py intervals 300
	$(BIN)/python tests/long_check.py steep-links 500
	$(BIN)/python tests/long_check.py steep-networks 500
	$(BIN)/python tests/long_check.py units 1000

# Tianshou needs older versions of some libraries than the pinned ones, so this has its own folder.
libraries:
	test -x build/libraries/bin/pip || $(PYTHON) -m venv build/libraries
	build/libraries/bin/pip install --quiet --editable . $$(grep '^torch==' requirements.txt) \
		tianshou==2.1.0 "minari[create,hdf5]==0.5.4"
	build/libraries/bin/python examples/libraries/score_tianshou.py
	MINARI_DATASETS_PATH=$$(mktemp -d) build/libraries/bin/python examples/libraries/record_with_minari.py

speed: .venv/.train .venv/.peers
	$(BIN)/python benchmarks/speed.py

hidden: .venv/.train
	$(BIN)/python benchmarks/hidden.py

optima: .venv/.train
	$(BIN)/python benchmarks/optima.py
	$(BIN)/python docs/generate.py

docs: .venv/.dev
	$(BIN)/sphinx-build --fail-on-warning --quiet --fresh-env docs build/site

pages: .venv/.dev
	$(BIN)/python docs/generate.py

# The learners' figures in docs/results. These seeds were not used in tuning.
SEEDS ?= 20-24
SWEEP := $(CURDIR)/$(BIN)/goal-env benchmark

suite: .venv/.train
	$(SWEEP) --suite links networks variations --seeds $(SEEDS) --out runs/suite
	for steps in 10000 100000; do $(SWEEP) --suite links --seeds $(SEEDS) --steps $$steps \
		--agents sb3-ppo sb3-dqn ppo-lagrangian --out runs/stock-$$steps || exit 1; done
	$(BIN)/python benchmarks/publish.py leaderboard runs/suite runs/stock-*

online: .venv/.train
	$(SWEEP) --online riverswim-v0 rover-v0 slow-v0 weather-v0 tight-v0 rare-v0 sticky-v0 alarm-v0 \
		--agents psrl ucrl rvi-q dpp --seeds 20-39 --out runs/online
	$(BIN)/python benchmarks/publish.py leaderboard-online runs/online

hidden-board: .venv/.train
	$(SWEEP) --suite hidden --seeds $(SEEDS) --out runs/hidden
	$(BIN)/python benchmarks/publish.py leaderboard-hidden runs/hidden

durations-board: .venv/.train
	$(SWEEP) --suite durations --seeds $(SEEDS) --out runs/durations
	$(BIN)/python benchmarks/publish.py leaderboard-durations runs/durations
	$(SWEEP) update-or-wait-v0 delayed-link-v0 --seeds $(SEEDS) --agents ppo dqn

model-learners: .venv/.train
	$(BIN)/python benchmarks/model_learners.py

further: .venv/.train
	$(BIN)/python benchmarks/further.py runs/further
	cd runs/further && $(SWEEP) *.toml --seeds $(SEEDS) --agents ppo dqn --steps 1000000

variations: .venv/.train
	$(BIN)/python benchmarks/variations.py runs/variations
	cd runs/variations && $(SWEEP) *.npz *.toml --seeds $(SEEDS) --agents ppo dqn

classic scaled unlike: .venv/.train
	cd benchmarks/scenarios/$@ && $(SWEEP) *.toml --seeds $(SEEDS) --agents ppo dqn

controls: .venv/.train
	cd benchmarks && $(SWEEP) slow --seeds $(SEEDS) --budget 0.1 --steps 100000 \
		--agents ppo dqn sb3-ppo sb3-dqn

networks: .venv/.train
	$(BIN)/python benchmarks/networks.py

sizes: .venv/.train
	cd benchmarks/networks && ../../$(BIN)/goal-env benchmark ten.toml --scale 1 3 10 30 100 \
		--agents lp-index whittle myopic max-age round-robin random --plot ../../docs/images/sizes.png --force

.venv/.train .venv/.dev .venv/.peers: .venv/.%: pyproject.toml requirements.txt
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --no-compile --constraint requirements.txt --editable ".[$*]"
	@# Unlike pip, this compiles on all cores. Like pip, it passes over files that do not compile.
	$(BIN)/python -W ignore -m compileall -qq -j 0 .venv/lib goal_env agents baselines || true
	touch $@
