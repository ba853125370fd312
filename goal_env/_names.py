"""What the learners and the commands must agree on, without the commands loading torch."""

TRAINING_STEPS = 2_000_000
RUN_FILES = ("run.json", "model.zip", "scenario.json")  # what a learner is saved as
