"""Scenario, network and matrix files, and the text handling that logs share with them."""
