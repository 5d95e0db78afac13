"""`python -m p2p_cvx.cli` is `p2p-cvx`."""

from p2p_cvx.cli import main

if __name__ == "__main__":
    main()
