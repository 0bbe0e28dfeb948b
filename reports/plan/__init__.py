"""One plan, as text, charts and a map."""
