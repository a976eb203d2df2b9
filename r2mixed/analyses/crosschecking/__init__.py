"""`crosscheck`: our numbers beside those of R's packages, and the reasons they may differ."""
