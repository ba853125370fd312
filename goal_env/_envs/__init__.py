"""What the Gymnasium environments of all kinds of problem share."""
