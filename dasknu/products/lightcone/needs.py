"""The light cone in `dasknu plan`."""

from dataclasses import dataclass

from dasknu.physics.footprint import format_bytes


@dataclass(frozen=True)
class LightconeNeeds:
    shells: int
    nside: int
    depth: float
    """Mpc/h."""
    copies: int
    """Of the box, that the cone reaches."""
    crossings: int
    memory_bytes: int
    """What the cone adds to the peak, over all workers."""
    output_bytes: int
    source_redshifts: list[float]
    ell_trusted: list[tuple[int, int]]
    """For each source, the first and last multipole of κ that holds to 5%."""
    halo_searches: int
    """How often the run finds haloes for the cone."""
    haloes: int
    """On the cone, by a mass function. A run that does not resolve the smallest has fewer."""

    def describe(self) -> list[str]:
        copies = "1 copy" if self.copies == 1 else f"{self.copies:,} copies"
        lines = [
            f"Cone    {self.shells} shell(s) of nside {self.nside}, out to {self.depth:.4g} Mpc/h: "
            f"{copies} of the box, {self.crossings:.2g} crossings",
            f"        {format_bytes(self.memory_bytes)} of that memory, and "
            f"{format_bytes(self.output_bytes)} of that output",
        ]
        if self.halo_searches:
            lines.append(
                f"        about {self.haloes:.1g} haloes, from {self.halo_searches} searches"
            )
        for z, limits in zip(self.source_redshifts, self.ell_trusted, strict=True):
            lines.append(f"        κ at z = {z:g} holds to 5% for {multipoles_text(*limits)}")
        return lines


def multipoles_text(first: int, last: int) -> str:
    return f"ℓ = {first} to {last}" if first <= last else "no ℓ"
