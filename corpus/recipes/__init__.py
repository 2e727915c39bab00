from corpus.recipes import audio, good_files, stream, tagging, vbr

RECIPES = [recipe for module in (good_files, stream, vbr, tagging, audio) for recipe in module.recipes()]
BY_NAME = {recipe.name: recipe for recipe in RECIPES}
