"""Check a result against what the user wrote, without the matrices that it was solved with."""
