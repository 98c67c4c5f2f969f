"""What the user asks for: the keys, their checks and the presets."""
