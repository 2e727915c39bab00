"""The steps that mend, merge and move the tags."""
