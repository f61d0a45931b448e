"""Ways to follow one massive species: each is a `Recipe`, and the `Method` that it builds."""

METHODS = {
    "fluid": "kinetic.recipe:recipe_by_closure",
    "linear_grid": "linear_grid:LinearGridRecipe",
    "linear_response": "linear_response.recipe:LinearResponseRecipe",
    "particles": "particles.recipe:ParticlesRecipe",
    "hybrid": "particles.recipe:HybridRecipe",
}
"""The values of `neutrinos.method`. Only the one that a run names is imported."""
