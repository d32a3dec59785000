"""Studies made of many markets: their cells, one seed from start to end, and the sweep."""
