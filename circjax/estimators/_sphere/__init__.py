"""EM for von Mises-Fisher mixtures in any dimension."""
