"""Recorded traces: fitting a source to one, and replaying agents along one."""
