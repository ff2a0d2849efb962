"""`python -m kinetic`, which is also how torchrun starts a training."""

from kinetic.cli import main

if __name__ == "__main__":
    main()
