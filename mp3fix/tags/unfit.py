"""The ways in which a part of a tag is turned down."""


class Unfit(Exception):
    """Why something is left out of a sanitized tag. It may be no more than unusual."""


class Spoilt(Unfit):
    """Why a picture cannot be drawn as it was made."""
