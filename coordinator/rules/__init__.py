"""The market's rules, as pure functions. They know nothing of files, the store or the clock."""
