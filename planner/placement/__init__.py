"""Places the fewest markers that keep the predicted error under its limit, and inside the room that there is."""
