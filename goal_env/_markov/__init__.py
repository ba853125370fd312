"""The linear algebra of Markov chains, which knows nothing of sources, channels or costs."""
