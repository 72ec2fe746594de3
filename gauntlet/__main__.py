import sys

from gauntlet.command import main

sys.exit(main())
