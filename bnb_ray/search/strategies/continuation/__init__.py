"""Following each promising leaf's own front by local descent."""
