"""The text of a formula: its spellings, its tree, its terms, and how R prints them."""
