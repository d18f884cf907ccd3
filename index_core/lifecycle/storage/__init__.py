"""What is stored about an index, and the form of that store in memory."""
