"""The ways in which `algorithm=bnb` proposes designs. `registry` lists them."""
