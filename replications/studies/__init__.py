"""The work of each study. What the sources printed is in `reports`."""

from replications.studies import casarin, kim, lopes, nonejad, watanabe

# The longest cases come first, so that no core is left waiting at the end.
STUDIES = [*nonejad.STUDIES, *kim.STUDIES, *casarin.STUDIES, *watanabe.STUDIES, *lopes.STUDIES]
