"""How well a picture bears out a point spread function, be it given or estimated."""
