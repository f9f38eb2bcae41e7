"""The models that maximise a partial likelihood: Cox, Lunn-McNeil and Fine-Gray."""
