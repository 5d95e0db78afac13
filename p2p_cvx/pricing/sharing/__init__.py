"""What trades are paid at, and what each player saves."""
