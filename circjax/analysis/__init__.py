"""Checked input in, plain results out. The public names are exported by `circjax` itself."""
