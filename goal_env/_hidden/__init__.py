"""A model with hidden fields: its filter, its beliefs as an ordinary model, and its agents.

A state is a *sight*, which is all its visible fields, and a *secret*, which is all the hidden ones.
The *belief* is the law of the secret, given the sights and actions so far.
"""
