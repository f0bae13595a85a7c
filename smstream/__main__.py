"""``python -m smstream`` is the ``smstream`` command."""

from smstream.cli import main

main()
