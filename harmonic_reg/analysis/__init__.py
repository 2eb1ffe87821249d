"""What a plant and a controller do together."""
