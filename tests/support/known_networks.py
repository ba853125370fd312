"""Networks whose answers are in data/networks.json, and random ones."""

import json

import truth_networks
from cases import DATA
from hypothesis import strategies as st

from goal_env import Network

KNOWN = {case["name"]: case for case in json.loads((DATA / "networks.json").read_text())}
NETWORKS = {name: Network(**case["network"]) for name, case in KNOWN.items()}
UNLIKE, THREE = NETWORKS["unlike links"], NETWORKS["three slow"]
networks = st.integers(0, 2**32).map(truth_networks.random_network)
