"""`compare`: every measure side by side, and several for each term."""
