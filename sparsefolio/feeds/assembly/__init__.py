"""From what was read to a Market: roles, sessions, alignment and quality."""
