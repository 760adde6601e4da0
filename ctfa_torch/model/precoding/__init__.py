"""Linear precoders for several users: whom to serve, and how."""
