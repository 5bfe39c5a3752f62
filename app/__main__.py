"""`python -m epiphase.app` is the `epiphase` command."""

from .cli import main

raise SystemExit(main())
