"""From a form's responses to one row for each student and course."""
