"""Whether robots can take turns along their routes. The planner checks it, and the station then enforces it."""
