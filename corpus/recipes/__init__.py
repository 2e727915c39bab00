from corpus.recipes import audio, good_files, harm, loss, mending, stream, tagging, transfers, vbr

RECIPES = [
    recipe
    for module in (good_files, stream, vbr, tagging, audio, loss, mending, transfers, harm)
    for recipe in module.recipes()
]
BY_NAME = {recipe.name: recipe for recipe in RECIPES}
