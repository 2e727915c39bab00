from corpus.recipes import (
    audio,
    covers,
    cuts,
    fields,
    good_files,
    harm,
    jumbled,
    loss,
    mending,
    ordinary,
    sanitizing,
    stream,
    strictness,
    tagging,
    transfers,
    vbr,
    verdicts,
    wrapped,
)

RECIPES = [
    recipe
    for module in (
        good_files,
        stream,
        vbr,
        tagging,
        audio,
        loss,
        mending,
        transfers,
        harm,
        strictness,
        ordinary,
        wrapped,
        covers,
        sanitizing,
        cuts,
        verdicts,
        jumbled,
        fields,
    )
    for recipe in module.recipes()
]
BY_NAME = {recipe.name: recipe for recipe in RECIPES}
