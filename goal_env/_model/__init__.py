"""The model: scenarios, their states and dynamics, and how a state is observed."""
