"""Finding and naming attractors. `docs/methods.md` describes the method, and `docs/glossary.md` its words.

Read `attractors` first, and then `search`, which follows orbits until each has a label. It confirms cycles with
`recurrence`, `cycles` and `shooting`, and names other sets with `aperiodic`, `witnesses` and `clouds`. `basin_mapping`
labels further starts by the `traps` of what was found. `budget` holds every length of run, and `tolerances` every
threshold.
"""
