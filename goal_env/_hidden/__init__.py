"""A model with hidden fields: its filter, its beliefs as an ordinary model, and its agents.

A state is an *observation*, which is all its visible fields, and a *hidden state*, which is all the
hidden ones. The *belief* is the distribution of the hidden state, given the observations and
actions so far.
"""
