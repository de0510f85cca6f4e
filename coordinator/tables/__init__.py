"""Tables of exact integers, and the one reader and one writer of their files."""
