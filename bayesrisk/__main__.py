"""python -m bayesrisk"""

from bayesrisk.cli import main

if __name__ == "__main__":
    main()
