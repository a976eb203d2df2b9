"""`part_r2`: what each predictor adds to the others."""
