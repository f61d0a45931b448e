"""Ways to follow one massive species: each is a `Recipe`, and the `Method` that it builds."""

METHODS = {
    "fluid": "kinetic.kinetic_recipe:recipe_by_closure",
    "linear_grid": "linear_grid:LinearGridRecipe",
    "linear_response": "linear_response.response_recipe:LinearResponseRecipe",
    "particles": "particles.particle_recipe:ParticlesRecipe",
    "hybrid": "particles.particle_recipe:HybridRecipe",
}
"""The values of `neutrinos.method`. Only the one that a run names is imported."""
