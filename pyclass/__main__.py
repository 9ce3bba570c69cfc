import sys

from pyclass.cli import main

sys.exit(main())
