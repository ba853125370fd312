"""The kinds of policy. Each knows how to act, and how its long-run averages are found."""
