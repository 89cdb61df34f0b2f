"""Classical features: the array functions, and the models that serve them."""
