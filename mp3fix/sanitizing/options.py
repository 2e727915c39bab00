"""The choices that a user has in sanitizing."""

from mp3fix.model.record import Record


class SanitizeOptions(Record):
    tags: bool = True
    pictures: bool = True
