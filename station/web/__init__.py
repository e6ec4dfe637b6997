"""The ground station's page. See docs/guides/operating.md."""
