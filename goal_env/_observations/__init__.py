"""What an agent is shown: the fields that the sender sees, and the encodings of them."""
