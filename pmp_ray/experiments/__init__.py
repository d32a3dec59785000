"""Studies made of many markets: what to run, one seed from start to end, and the sweep."""
