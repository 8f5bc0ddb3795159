import sys

from circjax.cli import main

sys.exit(main())
