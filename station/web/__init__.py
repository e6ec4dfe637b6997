"""The ground station's page. See docs/page.md."""
