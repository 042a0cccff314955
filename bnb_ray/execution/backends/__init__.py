"""Back ends, which run the solves. They change a repeatable run's time, not its front."""
