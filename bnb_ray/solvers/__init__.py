"""Work on one box of the design space. A solver yields designs and is sent their values."""
