"""What the cells of a column stand for: numbers, dates, labels or nothing."""
