"""The vertical gravity of a layered model: exact prisms, and the fast operator."""
