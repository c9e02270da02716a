"""A PyTorch app in the form of Flower's quickstart."""
