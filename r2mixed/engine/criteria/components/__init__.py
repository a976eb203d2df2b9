"""The quick fit of many responses to a small Gaussian model whose terms have one column each."""
