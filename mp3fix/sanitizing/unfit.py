"""The way in which a part of a tag is turned down."""


class Unfit(Exception):
    """Why something is left out of a sanitized tag."""
