"""Who runs: player actors, the coordinator, swarm islands and the in-process engine."""
