import sys

from jaxgeo.cli import main

sys.exit(main())
