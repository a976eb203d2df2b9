"""`scan` and `overlap`: association mapping."""
