"""What every folder may use: errors, types, checked matrices, text, drawing and progress."""
