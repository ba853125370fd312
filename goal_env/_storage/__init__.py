"""Reading and writing files, whatever problem they describe."""
