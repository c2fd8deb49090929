"""`python -m madang`: the `madang` program."""

from madang.program import main

main()
