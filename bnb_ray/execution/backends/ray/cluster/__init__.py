"""Starting a private Ray, or joining one."""
