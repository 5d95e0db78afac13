"""One short file per method, and the driver that runs them all. They see only the derived game."""
