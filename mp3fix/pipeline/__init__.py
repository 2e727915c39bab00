"""Many files: finding them, workers, isolation, policy and the gate."""
