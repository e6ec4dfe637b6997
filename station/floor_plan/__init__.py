"""From an architect's drawing to a floor. See docs/guides/planning.md."""
