"""Style sheets, scripts, templates and the logo. The page asks no other host for anything."""
