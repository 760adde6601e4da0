"""Plan while measuring: the controller, and its simulation."""
