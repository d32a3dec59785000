"""Universities, real or synthetic, and the utility model that draws markets from them."""
