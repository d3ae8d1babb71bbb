"""`python -m varxl` is the `varxl` command."""

from varxl._cli.main import main

if __name__ == "__main__":
    main()
