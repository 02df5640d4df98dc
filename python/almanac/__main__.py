"""python -m almanac"""

from almanac._tasks.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
