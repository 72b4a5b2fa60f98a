"""The fit of an LPV model by prediction error, one output's equation at a time."""
