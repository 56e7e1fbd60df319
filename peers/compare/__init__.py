"""Times stencilmg and its peers on the same problems. `peers/run` starts it."""
