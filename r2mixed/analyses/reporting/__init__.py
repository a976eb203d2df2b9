"""`report`: a page to send, worded from one model's numbers."""
