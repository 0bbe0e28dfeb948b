"""The network, the models, the methods and the AC check."""
