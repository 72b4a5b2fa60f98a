"""What a record says of its plant: preprocessing, noise, forward models and the model set."""
