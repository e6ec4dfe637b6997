"""The printed marker kit, and the measured places that come back from putting it up. See docs/guides/markers.md."""

from station.kit.pdf import marker_kit
from station.kit.print_checks import kit_warnings
from station.kit.survey import Survey, apply_survey, survey_template

__all__ = ["Survey", "apply_survey", "kit_warnings", "marker_kit", "survey_template"]
