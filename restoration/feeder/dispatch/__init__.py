"""From a choice of islands to set-points: source outputs, voltage levels, taps and banks."""
