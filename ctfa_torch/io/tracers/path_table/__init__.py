"""Tables with a row for each path, as people and tools write them."""
