"""The Gymnasium classes, and the registration of the kinds of problem."""
