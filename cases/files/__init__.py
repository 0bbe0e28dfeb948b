"""Tables and settings as people save them."""
