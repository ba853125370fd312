"""What the learners and the commands must agree on, without the commands loading torch."""

TRAINING_STEPS = 2_000_000
RUN_FILES = ("run.json", "model.zip", "scenario.json")  # what a learner is saved as


def training_steps(links: int) -> int:
    """The default length of a run. A step of a large network teaches as much as many of a link."""
    return min(TRAINING_STEPS, max(10 * TRAINING_STEPS // links, 1000))
