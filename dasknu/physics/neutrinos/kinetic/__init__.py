"""The closure `kinetic`: a fluid of the fast neutrinos, and particles that measure the slow."""
