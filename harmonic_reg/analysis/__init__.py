"""What a controller does to a plant: simulation, steady state, sensitivity and margins."""
