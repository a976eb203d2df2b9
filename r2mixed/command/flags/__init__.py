"""The flags of every command. Nothing here loads pandas or scipy, so help comes at once."""
