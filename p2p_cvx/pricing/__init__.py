"""Who pays whom: savings, fair prices and tariffs."""
