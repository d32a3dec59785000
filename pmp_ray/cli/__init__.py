"""The door: Hydra configuration in, frozen settings out, and what the terminal shows."""
