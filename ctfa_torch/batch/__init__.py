"""Large runs: shards that survive interruption, solved in this process or on Ray."""
