"""The public functions that join the other folders: solving, and sweeps."""
