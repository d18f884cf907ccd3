"""What an operator or a scheduler asks for: a close, a review, a back-test or a restatement."""
